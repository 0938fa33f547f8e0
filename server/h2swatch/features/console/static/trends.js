// The trends page. The address holds what is shown, so it can be kept and shared.

import { drawChannels } from "./plots.js";
import { at } from "./stream.js";
import { iso, timeField } from "./wall.js";

const $ = (id) => document.getElementById(id);
const { zone, now: served } = $("charts").dataset;
const known = JSON.parse($("charts").dataset.channels);
const boxes = [...document.querySelectorAll("#channels input")];
const presets = [...document.querySelectorAll("[data-last]")];
const times = (form) => ["start", "end"].map((name) => timeField(form.elements[name]));
const fields = times($("period"));
const lead = Number(served) - Date.now(); // this computer's clock may be wrong
let newest = 0;
const now = () => Math.ceil(Math.max(Date.now() + lead, newest + 1) / 1000) * 1000;
const chosen = () => known.filter(({ id }) => boxes.some((box) => box.checked && box.value === id));

let last; // the length of a period that follows the present
let start, end;
let drawnAt = 0;
let busy = 0;

function readAddress() {
  const query = new URLSearchParams(location.search);
  const wanted = query.has("channel") ? query.getAll("channel").filter(Boolean) : known.slice(0, 1).map(({ id }) => id);
  for (const box of boxes) box.checked = wanted.includes(box.value);
  const faults = wanted.filter((id) => !known.some((row) => row.id === id)).map((id) => `There is no channel ${id}.`);
  [start, end] = ["start", "end"].map((name) => Date.parse((query.get(name) ?? "").replace(/ (\d\d:\d\d)$/, "+$1")));
  const zoned = ["start", "end"].every((name) => !query.get(name) || /(Z|T.*[-+ ]\d\d:\d\d)$/i.test(query.get(name)));
  if (!query.get("end")) end = now();
  if (!query.get("start")) start = end - 86_400_000;
  const given = query.get("start") || query.get("end");
  const sound = zoned && start < end;
  if (given && !sound) faults.push("The address needs a start before its end, such as 2026-01-05T14:00:00Z.");
  last = given && sound ? 0 : Math.max(0, Number(query.get("last_s")) * 1000) || 86_400_000;
  Object.assign($("unknown"), { hidden: !faults.length, textContent: faults.join(" ") });
}

function go(period = {}) {
  if (period.last) last = period.last;
  if (period.end) [last, start, end] = [0, Math.max(0, Math.floor(period.start / 1000) * 1000), Math.ceil(period.end / 1000) * 1000];
  const query = new URLSearchParams(last ? { last_s: last / 1000 } : { start: iso(start), end: iso(end) });
  for (const { id } of chosen().length ? chosen() : [{ id: "" }]) query.append("channel", id);
  history.pushState(null, "", `?${query}`);
  $("unknown").hidden = true;
  draw();
}

async function draw({ following } = {}) {
  if (last) [start, end] = [Math.max(0, now() - last), now()];
  if (!following || !$("period").contains(document.activeElement)) [start, end].forEach((ms, i) => fields[i].set(ms));
  for (const button of presets) button.ariaPressed = String(button.dataset.last * 1000 === last);
  $("follow").checked = last > 0;
  const channels = chosen();
  $("nothing").hidden = channels.length > 0;
  if ($("mark-open")) $("mark-open").disabled = !channels.length;
  offerDownloads(channels);
  busy += 1;
  try {
    const drawn = await drawChannels($("charts"), channels, { start, end, zone, onZoom: (start, end) => go({ start, end }) });
    if (drawn) showFailure("");
  } catch (error) {
    showFailure(`The chart is not up to date: ${error.message}.`);
  }
  busy -= 1;
  drawnAt = performance.now();
}

function showFailure(text) {
  Object.assign($("failed"), { hidden: !text, textContent: text });
  $("charts").classList.toggle("stale", Boolean(text));
}

function offerDownloads(channels) {
  const links = new Map();
  for (const { station, station_name: name, quantity } of channels) {
    const href = at(`/api/v1/stations/${station}/readings.csv?start=${iso(start)}&end=${iso(end)}`);
    if (!links.has(station)) links.set(station, Object.assign(document.createElement("a"), { href, textContent: `CSV of ${name}` }));
    links.get(station).href += `&quantity=${quantity}`;
  }
  $("downloads").replaceChildren(...links.values());
}

for (const button of presets) button.onclick = () => go({ last: button.dataset.last * 1000 });
$("channels").onchange = () => go();
$("follow").onchange = ({ target }) => go(target.checked ? { last: end - start } : { start, end });
$("wider").onclick = () => go(last ? { last: 2 * last } : { start: start - (end - start) / 2, end: end + (end - start) / 2 });
$("period").onsubmit = (event) => {
  event.preventDefault();
  const [start, end] = fields.map((field) => field.get());
  if (start < end) go({ start, end });
  else Object.assign($("unknown"), { hidden: false, textContent: "The end must be after the start." });
};
$("search").oninput = ({ target }) => {
  const words = target.value.toLowerCase().split(/\s+/);
  for (const box of boxes) box.parentElement.hidden = !words.every((word) => box.dataset.words.toLowerCase().includes(word));
  for (const group of $("channels").children) group.hidden = !group.querySelector("label:not([hidden])");
};

if ($("mark")) {
  const form = $("mark").querySelector("form");
  const period = times(form);
  $("mark-open").onclick = () => {
    [start, end].forEach((ms, i) => period[i].set(ms));
    form.elements.station.value = chosen()[0].station;
    form.elements.quantity.value = chosen()[0].quantity;
    $("mark").showModal();
  };
  form.addEventListener("done", ({ detail }) => location.assign(at(`/console/marks/${detail.id}`)));
}

// A redraw under the pointer would end a drag.
let dragging = false;
$("charts").addEventListener("pointerdown", () => (dragging = true));
for (const name of ["pointerup", "pointercancel"]) addEventListener(name, () => (dragging = false));
document.addEventListener("stream", ({ detail }) => {
  if (detail.type === "heartbeat") newest = Date.parse(detail.time) || newest;
});
setInterval(() => {
  const due = performance.now() - drawnAt > Math.min(60_000, Math.max(2000, last / 8000));
  if (last && due && !busy && !dragging && !document.hidden) draw({ following: true });
}, 1000);
addEventListener("popstate", () => {
  readAddress();
  draw();
});
readAddress();
draw();
