// The map of the listed odour reports, and the dialogs that act on one.

import { siteMap, text } from "./map.js";
import { api } from "./staff.js";

document.addEventListener("click", ({ target }) => {
  const opener = target.closest("[data-opens]")?.dataset;
  if (!opener) return;
  const dialog = document.getElementById(opener.opens);
  const form = dialog.querySelector("form");
  if (form.dataset.api !== opener.path) form.reset(); // a draft is kept only for its own report
  form.dataset.api = opener.path;
  form.querySelector("[data-about]").textContent = opener.about;
  form.querySelector("[data-refusal]").hidden = true;
  dialog.showModal();
});

const plan = await api("/map");
const { map, stations, fit } = siteMap(document.getElementById("map"), plan);
// At the neighbourhood's scale, the stations' names would cover each other and the reports.
for (const { id, name } of plan.stations) stations.get(id).unbindTooltip().bindTooltip(text(name));
const layer = L.layerGroup().addTo(map);
let drawn = "[]";

function draw() {
  const reports = [...document.querySelectorAll(".report[data-at]")].map((card) => ({ ...card.dataset }));
  if (drawn === JSON.stringify(reports)) return;
  drawn = JSON.stringify(reports);
  layer.clearLayers();
  const places = plan.stations.map((row) => [row.latitude, row.longitude]);
  for (const at of new Set(reports.map((one) => one.at))) {
    const here = reports.filter((one) => one.at === at);
    const [{ id, verdict }] = here;
    const icon = L.divIcon({ className: `smelt is-${verdict}`, html: text(here[1] ? `${id}+` : id), iconSize: [30, 30] });
    const title = `No. ${here.map((one) => one.id).join(", ")}`;
    places.push(at.split(",").map(Number));
    L.marker(places.at(-1), { icon, title, zIndexOffset: 1000 })
      .on("click", () => (location.hash = `report-${id}`))
      .addTo(layer);
  }
  fit([...places, ...plan.fence.flat()]);
}
document.addEventListener("redrawn", draw);
draw();
