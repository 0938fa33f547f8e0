// The forms for a stack's audits.

import { api, refuse } from "./staff.js";
import { redraw } from "./stream.js";
import { timeField } from "./wall.js";

const [gases, runs, dialog] = ["new-cga", "new-runs", "withdraw"].map((id) => document.getElementById(id));
const { stack, unit } = gases.dataset;

function saved(form, { id, result, summary }) {
  const text = `Saved as audit ${id}: ${result.replace("_", " ")}. ${summary}.`;
  Object.assign(form.querySelector("[data-saved]"), { hidden: false, textContent: text, className: `summary ${result === "passed" ? "info" : "warning"}` });
}

function gas({ elements }) {
  const responses = [...elements].filter(({ name }) => name === "response").map((input) => input.valueAsNumber);
  return { cylinder: elements.cylinder.value, expires: elements.expires.value, certified: elements.certified.valueAsNumber, responses };
}

for (const form of [gases, runs]) {
  timeField(form.elements.time);
  form.addEventListener("input", () => (form.querySelector("[data-saved]").hidden = true));
}
runs.addEventListener("done", ({ detail }) => saved(runs, detail));
gases.addEventListener("submit", async (event) => {
  event.preventDefault();
  const refusal = gases.querySelector("[data-refusal]");
  const { time, note } = gases.elements;
  try {
    saved(gases, await api(`/stacks/${stack}/audits/cga`, { time: time.value, note: note.value, unit, gases: [...gases.querySelectorAll(".gas")].map(gas) }));
    refusal.hidden = true;
    gases.reset();
    redraw();
  } catch (error) {
    refuse(refusal, error);
  }
});
document.addEventListener("click", ({ target }) => {
  if (!target.dataset.withdraw) return;
  dialog.querySelector("form").dataset.api = `/stacks/${stack}/audits/${target.dataset.withdraw}/withdraw`;
  dialog.showModal();
});
