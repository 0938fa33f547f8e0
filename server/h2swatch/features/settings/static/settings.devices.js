// Adds an instrument, and changes a device's stations.

import { clearMistakes, showMistake } from "./settings.js";
import { api, element } from "./staff.js";
import { redraw } from "./stream.js";

const $ = (id) => document.getElementById(id);
const form = $("instrument");

function showChoices() {
  const note = $("profile").selectedOptions[0].dataset.note;
  Object.assign($("note"), { hidden: !note, textContent: note });
  $("broker_url").parentElement.hidden = $("device").value !== "";
}
form.addEventListener("change", showChoices);

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  clearMistakes(form);
  const given = Object.fromEntries([...new FormData(form)].filter(([, value]) => value !== ""));
  const missing = ["station", "profile", "port"].find((key) => !given[key]);
  if (missing) return showMistake(form, `${missing}: this is needed`);
  const button = form.querySelector("button");
  button.disabled = true;
  try {
    const { device, new_device: isNew, edge_toml: content, steps } = await api("/instruments", given);
    $("steps").replaceChildren(...steps.map((step) => element("li", "", step)));
    $("edge-toml").textContent = content;
    $("download").href = URL.createObjectURL(new Blob([content], { type: "application/toml" }));
    $("download").parentElement.hidden = !isNew;
    $("once").hidden = content.includes('password = "${');
    if (isNew) $("device").add(new Option(device));
    form.reset();
    showChoices();
    $("ready").hidden = false;
    $("ready").focus();
    redraw();
  } catch (error) {
    showMistake(form, error.message);
  }
  button.disabled = false;
});

const dialog = $("device-form");
const ticks = [...dialog.querySelectorAll("[type=checkbox]")];
let device = null;

document.addEventListener("click", ({ target }) => {
  if (!target.dataset.device) return;
  device = JSON.parse(target.dataset.device);
  $("device-title").textContent = device.id;
  for (const tick of ticks) Object.assign(tick, { checked: device.stations.includes(tick.value), disabled: device.read_only });
  clearMistakes(dialog);
  $("device-dialog").showModal();
});

async function send(path, body, method) {
  try {
    await api(`/devices/${device.id}${path}`, body, method);
    $("device-dialog").close();
    redraw();
    return true;
  } catch (error) {
    showMistake(dialog, error.message);
  }
}

dialog.addEventListener("submit", (event) => {
  if (event.submitter.formMethod === "dialog") return;
  event.preventDefault();
  const changed = ticks.filter((tick) => tick.checked !== device.stations.includes(tick.value));
  const having = (checked) => changed.filter((tick) => tick.checked === checked).map((tick) => tick.value);
  send("/stations", { add: having(true), remove: having(false) });
});

$("remove-device").addEventListener("click", async () => {
  if (!confirm(`Remove ${device.id}? It can send no more readings, and its password cannot be brought back.`)) return;
  if (await send("", undefined, "DELETE")) [...$("device").options].find(({ value }) => value === device.id)?.remove();
});
