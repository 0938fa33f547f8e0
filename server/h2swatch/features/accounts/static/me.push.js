// Makes this device the one to which the user's alarms are pushed.

import { current, note, obstacle, standing, subscribe } from "./push.js";
import { api } from "./staff.js";

const section = document.getElementById("push");
const [on, off] = ["push-on", "push-off"].map((id) => document.getElementById(id));

async function save(subscription) {
  try {
    await api("/me/push", { subscription }, "PUT");
    location.reload();
  } catch (error) {
    section.querySelector("[data-note=refused]").textContent = `Not done: ${error.message}.`;
    note(section, "refused");
  }
}

note(section, obstacle());
on.hidden = Boolean(obstacle());
on.addEventListener("click", async () => {
  on.disabled = true;
  const subscription = await subscribe(section);
  if (subscription) await save(subscription);
  on.disabled = false;
});
off?.addEventListener("click", () => save(""));

const subscription = await current().catch(() => "");
const { id, known } = subscription ? await standing(subscription).catch(() => ({})) : {};
if (known && id === section.dataset.device) note(section, "here");
