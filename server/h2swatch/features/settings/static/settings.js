// The settings pages: every change is shown before it is applied, and a mistake is shown by its field.

import { review, sentence } from "./settings.review.js";
import { api, element, refuse } from "./staff.js";

const $ = (id) => document.getElementById(id);
const version = Number($("settings").dataset.version);

export function clearMistakes(form) {
  for (const old of form.querySelectorAll(".mistake")) old.remove();
  for (const input of form.querySelectorAll("[aria-invalid]")) input.removeAttribute("aria-invalid");
  form.querySelector("[data-refusal]").hidden = true;
}

/** The server begins a refusal with the key at fault, if there is one. */
export function showMistake(form, message) {
  const [, key, cause] = message.match(/^(?:body\.)?([\w.]+): (.*)/s) ?? [];
  const field = key && form.querySelector(`[data-field="${key}"]`);
  if (!field) {
    const refusal = Object.assign(form.querySelector("[data-refusal]"), { hidden: false, textContent: sentence(message) });
    return refusal.scrollIntoView({ block: "nearest" });
  }
  field.closest("details")?.toggleAttribute("open", true);
  field.append(Object.assign(element("p", "mistake", sentence(cause)), { role: "alert" }));
  const input = field.querySelector("input, select");
  input.setAttribute("aria-invalid", "true");
  input.focus();
}

document.addEventListener("click", ({ target }) => {
  const { review: path, method, body = "{}", back = location.pathname, empty } = target.dataset;
  if (!path) return;
  const send = (preview) =>
    method ? api(`${path}?version=${version}&preview=${preview}`, undefined, method) : api(path, { ...JSON.parse(body), version, preview });
  $("refused").hidden = true;
  review(send, back, empty).catch((error) => refuse($("refused"), error));
});

for (const finder of document.querySelectorAll("[data-finder]")) {
  const search = finder.querySelector("[type=search]");
  search?.addEventListener("keydown", (event) => event.key === "Enter" && event.preventDefault());
  search?.addEventListener("input", () => {
    const wanted = search.value.toLowerCase().split(/\s+/);
    for (const row of finder.querySelectorAll("[data-find]")) {
      const text = `${row.textContent} ${row.querySelector("input")?.value ?? ""}`.toLowerCase();
      row.hidden = !wanted.every((word) => text.includes(word));
    }
  });
}

const form = $("form");

function formBody() {
  const values = {};
  for (const field of form.querySelectorAll("[data-kind]")) {
    const inputs = [...field.querySelectorAll("[name]")];
    const ticked = inputs.filter((input) => input.checked).map((input) => input.value);
    values[field.dataset.field] = { many: ticked, flag: inputs[0].checked }[field.dataset.kind] ?? inputs[0].value;
  }
  return { ...JSON.parse(form.dataset.body), version, values };
}

form?.addEventListener("submit", (event) => {
  event.preventDefault();
  clearMistakes(form);
  const body = formBody();
  review((preview) => api(form.dataset.path, { ...body, preview }), form.dataset.back).catch((error) => showMistake(form, error.message));
});

const RESULTS = {
  sent: ["info", "The server accepted the test. Check that it arrived, then save."],
  delivered: ["ok", "The test was delivered."],
  unknown: ["warning", "Nothing shows that the test arrived."],
  failed: ["warning", "The test was not sent."],
};

$("test")?.addEventListener("click", async () => {
  clearMistakes(form);
  $("test").disabled = true;
  $("tested").replaceChildren(element("p", "soft", "Sending…"));
  try {
    const { result, detail } = await api(`${form.dataset.path}/_test`, { ...formBody(), to: $("to").value });
    const [tone, words] = RESULTS[result];
    $("tested").replaceChildren(element("p", `summary ${tone}`, `${words} ${detail && sentence(detail)}`));
  } catch (error) {
    $("tested").replaceChildren();
    showMistake(form, error.message);
  }
  $("test").disabled = false;
});
