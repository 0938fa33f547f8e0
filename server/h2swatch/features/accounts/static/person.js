// The page of a person. A change is shown before it is applied.

import { review } from "./settings.review.js";
import { api, refuse } from "./staff.js";
import { at } from "./stream.js";

function onSubmit(form, send, back) {
  form?.addEventListener("submit", (event) => {
    event.preventDefault();
    const refusal = Object.assign(form.querySelector("[data-refusal]"), { hidden: true });
    review(send, back).catch((error) => refuse(refusal, error));
  });
}

const { person, remove } = document.forms;
const details = () => ({ ...Object.fromEntries(new FormData(person)), alarms: person.elements.alarms.checked });

onSubmit(
  person,
  (preview) => (preview ? api(`${person.dataset.path}/preview`, details()) : api(person.dataset.path, details(), person.dataset.method)),
  // Someone with no password yet still needs their link, which is on their own page.
  ({ id, invited }) => at(`/console/people${invited ? `/${id}` : ""}`),
);
onSubmit(
  remove,
  (preview) => (preview ? api(`${remove.dataset.path}/removal`) : api(remove.dataset.path, undefined, "DELETE")),
  () => at("/console/people"),
);

// Only the forms of invitations are left to staff.js.
document.addEventListener("done", async ({ detail: { link } }) => {
  const field = document.getElementById("link");
  const said = document.getElementById("invited");
  field.hidden = !link;
  field.control.value = link ?? "";
  said.textContent = link ? "Give this link only to them." : "The mail is in the outbox.";
  if (!link) return;
  field.control.select();
  try {
    await navigator.clipboard.writeText(link);
    said.textContent = "Copied. Give this link only to them.";
  } catch {
    // A page on plain HTTP has no clipboard, and the link is selected instead.
  }
});
