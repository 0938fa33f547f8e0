// A stack's charts, and the form for a drift check.

import { axis, colour, key, plain, plot, timeAxis, token } from "./plots.js";
import { api } from "./staff.js";
import { iso, stamp, timeField } from "./wall.js";

const HOUR = 3_600_000;
const byId = (id) => document.getElementById(id);
const now = () => Number(byId("clock").dataset.now);
const { stack, zone } = byId("plots").dataset;

// Each panel's series: its name, its colour and how it is drawn.
const PANELS = {
  both: {
    cems: ["CEMS, measured", token("brand"), "solid"],
    pems: ["PEMS, modelled", token("model"), "solid"],
    tracked: ["Bias-tracked PEMS, modelled", colour(3), "dot"],
    substitute: ["Substitute for the CEMS, modelled", colour(1), "point"],
  },
  apart: { difference: ["CEMS minus PEMS", token("range"), "solid"], bias: ["Rolling bias", token("ink"), "solid"] },
  ruled: { hourly: ["Valid hours, corrected", token("range"), "solid"], average: ["The rule's average", token("brand"), "solid"] },
};

function trace(id, points, [name, ink, style], unit) {
  const alone = (i) => (points[i - 1]?.[1] ?? null) === null && (points[i + 1]?.[1] ?? null) === null;
  const dots = style === "point";
  return {
    meta: id, mode: dots ? "markers" : "lines+markers", x: points.map(([x]) => x), y: points.map(([, y]) => y), hoverinfo: "text",
    text: points.map(([x, y]) => (y === null ? "" : `${name}<br>${stamp(x, zone)}<br>${Number(y.toPrecision(4))} ${plain(unit)}`)),
    line: { width: 1.8, color: ink, dash: dots ? "solid" : style },
    marker: { color: ink, opacity: 1, line: { width: 0 }, symbol: dots ? "diamond" : "circle", size: points.map((_, i) => (dots || alone(i) ? 7 : 0)) },
  };
}

/** Each value held for the time that it stands for. */
const held = (points, length) => points.flatMap(([x, y]) => (y === null ? [[x, y]] : [[x, y], [x + length, y]]));

function drawPanel(id, found, start, end) {
  const [legend, chart] = byId(id).children;
  const shown = Object.entries(PANELS[id]).filter(([name]) => found.series[name]);
  const lengths = { hourly: end - start > 600 * HOUR ? 2 * HOUR : HOUR, average: found.average_step_s * 1000 };
  if (id === "ruled" && shown.length === 1) shown[0][1] = shown[0][1].with(1, token("brand")); // the hours are the average
  const traces = shown.map(([name, look]) => trace(name, name in lengths ? held(found.series[name], lengths[name]) : found.series[name], look, found.unit));
  if (id === "both") traces.reverse(); // what was measured lies on top
  const keys = shown.map(([, look]) => key(...look));
  const empty = traces.every(({ y }) => y.every((value) => value === null));
  for (const { name, value } of id === "ruled" ? found.limits : []) {
    traces.push({ meta: "limit", mode: "lines", x: [start, end], y: [value, value], hoverinfo: "skip", line: { width: 1.2, color: token("alarm"), dash: "dash" } });
    keys.push(key(`${name}: ${value} ${found.unit}`, token("alarm"), "dash"));
  }
  const shapes = found.out_of_control.map(([x0, x1]) => ({ type: "rect", x0, x1, yref: "paper", y0: 0, y1: 1, layer: "below", fillcolor: token("warning-pale"), line: { width: 0 } }));
  if (shapes.length) keys.push(key("Out of control", token("warning-pale"), "area"));
  legend.replaceChildren(...keys);
  const annotations = empty ? [{ text: "No values in this period", xref: "paper", yref: "paper", x: 0.5, y: 0.5, showarrow: false }] : [];
  const yaxis = axis({ title: { text: plain(found.unit) }, fixedrange: true, rangemode: id === "both" ? "normal" : "tozero", zeroline: id === "apart", zerolinecolor: token("soft") });
  return plot(chart, traces, { shapes, annotations, yaxis, xaxis: { ...timeAxis(start, end, zone, chart.clientWidth), fixedrange: true } });
}

let turns = 0;
async function draw() {
  const turn = ++turns;
  const end = now();
  const start = end - HOUR * document.querySelector('[data-hours][aria-pressed="true"]').dataset.hours;
  try {
    const found = await api(`/stacks/${stack}/series?${new URLSearchParams({ start: iso(start), end: iso(end) })}`);
    if (turn !== turns) return;
    await Promise.all(Object.keys(PANELS).filter(byId).map((id) => drawPanel(id, found, start, end)));
    byId("chart-failed").hidden = true;
  } catch (error) {
    Object.assign(byId("chart-failed"), { hidden: false, textContent: `The charts are not current: ${error.message}.` });
  }
}

let resizing;
addEventListener("resize", () => {
  clearTimeout(resizing);
  resizing = setTimeout(draw, 200);
});
document.addEventListener("redrawn", draw);
document.addEventListener("click", ({ target }) => {
  if (target.dataset.hours) {
    for (const button of target.parentElement.children) button.ariaPressed = String(button === target);
    draw();
  } else if (target.dataset.rebasing) {
    byId("rebasing").querySelector("form").dataset.api = `/stacks/${stack}/rebasings/${target.dataset.rebasing}/end`;
    byId("rebasing").showModal();
  } else if (target.dataset.withdraw) {
    byId("withdraw").querySelector("form").dataset.api = `/stacks/${stack}/checks/${target.dataset.withdraw}/withdraw`;
    byId("withdraw").showModal();
  }
});
if (byId("new-check")) timeField(byId("new-check").elements.time);
draw();
