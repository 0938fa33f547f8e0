// The list of marked periods, and the page of one.

import { drawChannels } from "./plots.js";
import { at, redraw } from "./stream.js";
import { timeField } from "./wall.js";

document.querySelectorAll("select[data-zone]").forEach(timeField);
document.getElementById("new-mark")?.addEventListener("done", ({ detail }) => location.assign(at(`/console/marks/${detail.id}`)));

const charts = document.getElementById("charts");
if (charts) {
  const state = () => document.getElementById("state").textContent;
  const [start, end] = [Number(charts.dataset.start), Number(charts.dataset.end)];
  let drawnFor;
  const draw = async (period) => {
    drawnFor = state();
    const failed = document.getElementById("failed");
    try {
      await drawChannels(charts, JSON.parse(charts.dataset.channels), { ...period, zone: charts.dataset.zone, onZoom: (start, end) => draw({ start, end }) });
      failed.hidden = true;
    } catch (error) {
      Object.assign(failed, { hidden: false, textContent: `The chart is not up to date: ${error.message}.` });
    }
  };
  draw({ start, end });
  document.addEventListener("redrawn", () => state() === drawnFor || draw({ start, end }));
  setInterval(() => document.querySelector("[data-recomputing]") && redraw(), 1000);
}
document.addEventListener("click", ({ target }) => {
  if (target.id === "withdraw-open") document.getElementById("withdraw").showModal();
});
