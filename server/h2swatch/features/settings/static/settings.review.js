// The dialog that shows a change of settings before it is applied.

import { element } from "./staff.js";

const $ = (id) => document.getElementById(id);

export const sentence = (text) => text[0].toUpperCase() + text.slice(1) + (/[.?]$/.test(text) ? "" : ".");

function drawChange({ differences, cautions }, empty) {
  const parts = [];
  let subject = null;
  for (const one of differences) {
    if (one.subject !== subject) parts.push(element("h3", "", (subject = one.subject)), element("ul", "changes"));
    const values = element("span", "");
    if (one.before !== null) values.append(element("span", "unseen", "was "), element("del", "", one.before), " ");
    values.append(one.after === null ? element("span", "soft", "removed") : element("ins", "", one.after));
    parts.at(-1).append(element("li", "", element("span", "soft", one.setting), values));
  }
  if (!differences.length) parts.push(element("p", "", empty ?? "You have changed nothing."));
  $("review-body").replaceChildren(...parts, ...cautions.map((text) => element("p", "summary warning", text)));
  $("apply").hidden = !differences.length && !empty;
  $("review-refusal").hidden = true;
}

/** `send(preview)` makes the request. Once it is applied, the browser goes to `back`, or `back(answer)`. */
export async function review(send, back, empty) {
  drawChange(await send(true), empty);
  $("apply").onclick = async () => {
    $("apply").disabled = true;
    try {
      const answer = await send(false);
      location.assign(typeof back === "function" ? back(answer) : `${back}?saved=${answer.version}`);
    } catch (error) {
      Object.assign($("review-refusal"), { hidden: false, textContent: sentence(error.message) });
    }
    $("apply").disabled = false;
  };
  $("review").showModal();
}
