// What every staff page does: stays current, and sends its forms to the API.
// A page's own script hears the stream as "stream" events on the document.

import { at, keepFresh, listen, redraw } from "./stream.js";

/** JSON from the API. A refusal is thrown as an Error with the server's cause. */
export async function api(path, body, method = body === undefined ? "GET" : "POST") {
  const plain = body === undefined || body instanceof FormData;
  const options = plain ? { body } : { body: JSON.stringify(body), headers: { "Content-Type": "application/json" } };
  const response = await fetch(at(`/api/v1${path}`), { method, ...options }).catch(() => {
    throw new Error("the server did not answer");
  });
  const answer = await response.json().catch(() => ({}));
  if (!response.ok) throw new Error(answer.detail ?? response.statusText);
  return answer;
}

export function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

/** Show why a request failed, in an element that was hidden until now. */
export const refuse = (refusal, error) => Object.assign(refusal, { hidden: false, textContent: `Not done: ${error.message}.` });

function fields(form) {
  const body = {};
  for (const input of form.elements) {
    if (!input.name || input.disabled || (input.type === "radio" && !input.checked)) continue;
    if (input.type === "checkbox") body[input.name] = input.checked;
    else if (input.value !== "") body[input.name] = input.type === "number" ? input.valueAsNumber : input.value;
  }
  return body;
}

// <form data-api="/path" [data-method="DELETE"]> sends its fields as JSON, then gets a "done" event.
document.addEventListener("submit", async (event) => {
  const form = event.target;
  if (!form.dataset.api || event.submitter?.formMethod === "dialog") return;
  event.preventDefault();
  const refusal = form.querySelector("[data-refusal]") ?? document.getElementById("refused");
  if (form.ariaBusy === "true") return;
  form.ariaBusy = "true";
  try {
    const detail = await api(form.dataset.api, fields(form), form.dataset.method);
    refusal.hidden = true;
    form.dispatchEvent(new CustomEvent("done", { detail, bubbles: true }));
    form.reset();
    form.closest("dialog")?.close();
    redraw();
  } catch (error) {
    refuse(refusal, error);
  }
  form.ariaBusy = "false";
});

// On a narrow screen the menu is folded away.
const opener = document.getElementById("menu-open");
opener?.addEventListener("click", () => (opener.ariaExpanded = String(opener.ariaExpanded !== "true")));

listen("/api/v1/live", {
  onOpen: redraw,
  onEvent(detail) {
    document.dispatchEvent(new CustomEvent("stream", { detail }));
    if (detail.event && detail.event !== "standing") redraw();
  },
});
keepFresh();
