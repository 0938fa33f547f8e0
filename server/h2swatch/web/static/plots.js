// The console's charts. A page loads /lib/plotly/plotly.min.js, and then imports this.

import { api } from "./staff.js";
import { iso, offset, stamp, wall, zoneName } from "./wall.js";

const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3_600_000, 86_400_000];
const STEPS = [
  ...[1, 2, 5, 10, 30].flatMap((n) => [n * SECOND, n * MINUTE]),
  ...[1, 2, 3, 6, 12].map((n) => n * HOUR),
  ...[1, 2, 7, 14, 30, 91, 365, 3650].map((n) => n * DAY),
].sort((a, b) => a - b);

export const token = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
/** The colour of the nth measured series. Red is kept for limits, and purple for what is modelled. */
export const colour = (n) => [token("brand"), "#c26a00", token("ok"), "#b0457c", token("ink"), "#008f8c", "#7d6b12"][n % 7];
/** Plotly reads tags in every text: pass users' words through this. */
export const plain = (text) => String(text).replace(/[&<>%]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const digits = (value) => value.toLocaleString("en-US", { maximumSignificantDigits: 5 });

function pale(hex, opacity) {
  const [r, g, b] = hex.match(/\w\w/g).map((pair) => parseInt(pair, 16));
  return `rgba(${r},${g},${b},${opacity})`;
}

export const axis = (more) => ({ gridcolor: token("line"), linecolor: token("line"), zeroline: false, automargin: true, ...more });

/** Draw or update any figure in the house style. */
export function plot(element, traces, layout = {}) {
  const house = {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: token("soft") },
    paper_bgcolor: token("card"),
    plot_bgcolor: token("card"),
    margin: { l: 56, r: 24, t: 10, b: 44 },
    hovermode: "closest",
    hoverlabel: { bgcolor: token("card"), font: { color: token("ink") }, align: "left" },
    showlegend: false,
    xaxis: axis(),
    yaxis: axis(),
  };
  const config = { displayModeBar: false, displaylogo: false, responsive: true, showTips: false, doubleClick: false };
  return Plotly.react(element, traces, { ...house, ...layout }, config);
}

/** An axis of UTC milliseconds, labelled in `zone`. Plotly's own date axis would fold a repeated hour. */
export function timeAxis(start, end, zone, widthPx) {
  const step = STEPS.find((ms) => (end - start) / ms <= Math.max(3, widthPx / 100)) ?? STEPS.at(-1);
  const tickvals = [];
  for (const ahead of new Set(Array.from({ length: 13 }, (_, i) => offset(start + ((end - start) * i) / 12, zone)))) {
    for (let ms = Math.ceil((start + ahead) / step) * step - ahead; ms <= end; ms += step) {
      if (offset(ms, zone) === ahead) tickvals.push(ms);
    }
  }
  tickvals.sort((a, b) => a - b);
  const below = (ms) => `${step < DAY ? wall(ms, zone).slice(0, 10) : ""} ${zoneName(ms, zone)}`;
  const ticktext = tickvals.map((ms, i) => {
    const text = step < DAY ? wall(ms, zone).slice(11, step < MINUTE ? 19 : 16) : wall(ms, zone).slice(0, 10);
    return i && below(ms) === below(tickvals[i - 1]) ? text : `${text}<br>${below(ms)}`;
  });
  return axis({ type: "linear", range: [start, end], tickvals, ticktext, tickangle: 0 });
}

/** Runs of neighbours, as `joined` judges them. */
function runs(items, joined) {
  const found = [];
  items.forEach((item, i) => (i && joined(items[i - 1], item) ? found.at(-1).push(item) : found.push([item])));
  return found;
}

const broken = (groups, pick) => groups.flatMap((run) => [...run.map(pick), null]);
const shade = (x0, x1, name, edge, opacity) => ({
  type: "rect", name, x0, x1, yref: "paper", y0: 0, y1: 1, layer: "below",
  fillcolor: pale(edge, opacity), line: { width: 1, color: pale(edge, opacity * 2) }, // the edge keeps a short one in sight
});
const timed = (row) => ({ ...row, start: Date.parse(row.start), end: Date.parse(row.end) });

/** The limit with its spans cut to the period, or nothing if it was not in force then. */
function inForce(limit, start, end) {
  const spans = (limit.spans ?? [[start, end, limit.threshold]])
    .map(([from, to, threshold]) => [Math.max(from, start), Math.min(to, end), threshold])
    .filter(([from, to]) => from < to);
  return spans.length ? [{ ...limit, spans }] : [];
}

async function load(channel, start, end, points) {
  const { station, quantity } = channel;
  const ask = (path, more) => api(`${path}?${new URLSearchParams({ start: iso(start), end: iso(end), ...more })}`);
  const [series, { exceedances }, { marks }, ...limits] = await Promise.all([
    ask(`/stations/${station}/series`, { quantity, points }),
    ask("/exceedances", { station }),
    ask("/marks", { station, size: 1000 }),
    ...(channel.limits ?? []).flatMap((limit) => inForce(limit, start, end)).map(async (limit) => {
      const found = limit.window === "instant" ? { averages: [] } : await ask(`/stations/${station}/averages`, { limit: limit.id, points });
      const averages = found.averages.map(timed).filter((row) => limit.spans.some(([from, to]) => from < row.end && (row.end <= to || to === end)));
      return { ...limit, every: found.every_s * 1000, averages };
    }),
  ]);
  const ppm = channel.ppm && series.unit === "ppb";
  return {
    ...channel,
    limits,
    unit: ppm ? "ppm" : series.unit,
    per: ppm ? 1000 : 1,
    width: series.width_s * 1000,
    // The first bucket may begin before the period, and its peak must stay on the chart.
    buckets: series.buckets.map((bucket) => ({ ...bucket, time: Math.max(start, Date.parse(bucket.time)) })),
    exceedances: exceedances.filter((row) => row.quantity === quantity).map(timed),
    marks: marks.filter((row) => !row.withdrawn && [null, quantity].includes(row.quantity)).map(timed),
  };
}

function readingTraces({ buckets, width, per, unit, name, ink }, zone) {
  const usable = buckets.filter((bucket) => bucket.high !== null);
  const groups = runs(usable, (a, b) => b.time - a.time <= width);
  const say = (value) => plain(`${digits(value / per)} ${unit}`);
  const head = (bucket) => `${plain(name)}<br>${stamp(bucket.time, zone)}<br>`;
  if (unit === "deg") {
    // The mean of 359 and 1 is not 180, so only directions that were measured are drawn.
    const dots = usable.flatMap((bucket) => [...new Set([bucket.low, bucket.high])].map((value) => [bucket, value]));
    const [x, y, text] = [([b]) => b.time, ([, value]) => value, ([b, value]) => head(b) + say(value)].map((pick) => dots.map(pick));
    return [{ meta: "points", mode: "markers", x, y, text, hoverinfo: "text", marker: { size: 4, color: ink } }];
  }
  const outlines = groups.map((run) => [...run.map((b) => [b.time, b.high]), ...run.map((b) => [b.time, b.low]).reverse()]);
  const range = (b) => (b.low < b.high ? ` mean, from ${say(b.low)} to ${say(b.high)}` : "");
  return [
    {
      meta: "range", mode: "lines", x: broken(outlines, ([x]) => x), y: broken(outlines, ([, y]) => y / per),
      fill: "toself", fillcolor: pale(ink, 0.2), line: { width: 1, color: pale(ink, 0.4), simplify: false }, hoverinfo: "skip",
    },
    {
      meta: "mean", mode: "lines+markers", x: broken(groups, (b) => b.time), y: broken(groups, (b) => b.mean / per),
      text: broken(groups, (b) => head(b) + say(b.mean) + range(b)), hoverinfo: "text", line: { width: 1.5, color: ink },
      marker: { color: ink, opacity: 1, line: { width: 0 }, size: groups.flatMap((run) => [...run.map(() => (run.length > 1 ? 0 : 6)), 0]) },
    },
  ];
}

function averageTrace({ per, unit, name, ink }, limit, zone) {
  const { averages, every } = limit;
  const pace = averages.reduce((least, row, i) => Math.min(least, i ? row.end - averages[i - 1].end : Infinity), Infinity);
  const valid = averages.filter((row) => row.valid);
  const groups = limit.window === "block"
    ? valid.map((row) => [{ ...row, x: row.start }, { ...row, x: row.end }])
    : runs(valid.map((row) => ({ ...row, x: row.end })), (a, b) => b.x - a.x <= Math.max(pace, 2 * every));
  const text = (row) => `${plain(name)}<br>${plain(limit.averaging.split(",")[0])} average to ${stamp(row.end, zone)}<br>${digits(row.value / per)} ${plain(unit)}`;
  return {
    meta: "average", mode: "lines", x: broken(groups, (row) => row.x), y: broken(groups, (row) => row.value / per),
    text: broken(groups, text), hoverinfo: "text", line: { width: 2, color: ink, dash: limit.dash },
  };
}

/** An entry of a chart's legend. */
export function key(text, ink, style) {
  const item = Object.assign(document.createElement("li"), { textContent: text, className: style });
  item.style.setProperty("--key", ink);
  return item;
}

function drawPanel(panel, channels, { start, end, zone, events, fixed }) {
  const [legend, chart] = panel.children;
  const { unit } = channels[0];
  const [traces, shapes, annotations, keys, limits] = [[], [], [], [], new Map()];
  let [lowest, highest] = [Infinity, -Infinity];
  for (const channel of channels) {
    const { buckets, width, per, ink } = channel;
    const usable = buckets.filter((bucket) => bucket.high !== null);
    const high = Math.max(...usable.map((bucket) => bucket.high / per));
    [lowest, highest] = [Math.min(lowest, ...usable.map((bucket) => bucket.low / per)), Math.max(highest, high)];
    const about = !usable.length ? ": no usable readings" : unit === "deg" ? "" : `: highest ${digits(high)} ${unit}`;
    const unsaid = channel.modelled && !channel.name.includes("(modelled)");
    keys.push(key(channel.name + (unsaid ? " (modelled)" : "") + about, ink, "solid"));
    traces.push(...readingTraces(channel, zone));
    const marked = ({ time }) => channel.marks.some((row) => row.start < time + width && time < row.end && row.end - row.start >= width);
    for (const run of runs(buckets.filter((bucket) => bucket.excluded && !marked(bucket)), (a, b) => b.time - a.time <= width)) {
      shapes.push(shade(run[0].time, run.at(-1).time + width, "Left out of averages", token("quiet"), 0.12));
    }
    shapes.push(...channel.marks.map((row) => shade(row.start, row.end, "Flagged", "#e8a200", 0.18)));
    shapes.push(...channel.exceedances.map((row) => shade(row.start, row.end, "Exceedance", token("alarm"), 0.1)));
    for (const limit of channel.limits) {
      const dashes = [...limits.values()].filter((known) => known.window !== "instant").length;
      const dash = limit.window === "instant" ? "solid" : ["dash", "dot", "dashdot"][dashes % 3];
      const levels = limit.spans.map(([, , threshold]) => threshold / per);
      const same = `${limit.id} ${limit.averaging} ${limit.spans}`;
      if (!limits.has(same)) limits.set(same, { ...limit, dash, levels, level: Math.min(...levels) });
      if (limit.averages.length) traces.push(averageTrace(channel, { ...limit, dash: limits.get(same).dash }, zone));
    }
  }
  const nearest = Math.min(...[...limits.values()].map(({ level }) => level));
  for (const { name, averaging, spans, levels, level, dash } of limits.values()) {
    const far = level > (level === nearest ? 10 : 2) * highest && highest > -Infinity; // it would flatten the readings
    keys.push(key(`${name}: ${levels.filter((one, i) => one !== levels[i - 1]).map(digits).join(", then ")} ${unit}, ${averaging}${far ? " (above the chart)" : ""}`, token("alarm"), dash));
    if (far) continue;
    const steps = runs(spans.map(([from, to], i) => [[from, levels[i]], [to, levels[i]]]), (a, b) => a[1][0] === b[0][0]).map((run) => run.flat());
    const [x, y] = [0, 1].map((n) => broken(steps, (point) => point[n]).slice(0, -1));
    traces.push({ meta: "limit", mode: "lines", x, y, hoverinfo: "skip", line: { width: 1.2, color: token("alarm"), dash } });
  }
  for (const [name, fill] of new Map(shapes.map((shape) => [shape.name, shape.line.color]))) keys.push(key(name, fill, "area"));
  events.forEach(([x, text], i) => {
    shapes.push({ type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line: { width: 1, color: token("soft") } });
    annotations.push({ text, x, xanchor: i ? "left" : "right", yref: "paper", y: 1, yanchor: "top", showarrow: false });
  });
  if (lowest === Infinity) annotations.push({ text: "No usable readings in this period", xref: "paper", yref: "paper", x: 0.5, y: 0.5, showarrow: false });
  legend.replaceChildren(...keys);
  chart.ariaLabel = `Chart of ${channels.map((channel) => channel.name).join(", ")}`;
  const compass = { range: [-8, 368], tickvals: [0, 90, 180, 270, 360], ticktext: ["N", "E", "S", "W", "N"] };
  const scale = unit === "deg" ? compass : { rangemode: ["ppb", "ppm", "m/s"].includes(unit) ? "tozero" : "normal", exponentformat: "none" };
  const yaxis = axis({ title: { text: plain(unit) }, fixedrange: true, ...scale });
  return plot(chart, traces, { shapes, annotations, yaxis, xaxis: { ...timeAxis(start, end, zone, chart.clientWidth), fixedrange: fixed } });
}

/**
 * Draw channels in `element`, a panel for each unit, styled by trends.css. Call it again to redraw.
 * A channel is {station, quantity, name, limits?, ppm?, modelled?}, as web/channel_list.py gives it.
 * `events` are [time, word] pairs to rule off, and a `fixed` chart cannot be zoomed.
 * `onZoom(start, end)` hears a drag. Resolves to what was drawn, or to null if a later call overtook it.
 */
export async function drawChannels(element, channels, { start, end, zone, onZoom, events = [], fixed = false }) {
  const turn = (element.turn = Symbol());
  const points = Math.max(200, Math.min(1500, element.clientWidth));
  const loaded = await Promise.all(channels.map((channel) => load(channel, start, end, points)));
  if (element.turn !== turn) return null;
  const panels = new Map();
  loaded.forEach((channel, n) => {
    channel.ink = channel.modelled ? token("model") : colour(n);
    const scale = channel.unit || channel.quantity; // two numbers without a unit share nothing
    panels.set(scale, [...(panels.get(scale) ?? []), channel]);
  });
  for (const spare of [...element.children].slice(panels.size)) {
    Plotly.purge(spare.lastChild);
    spare.remove();
  }
  while (element.children.length < panels.size) {
    element.insertAdjacentHTML("beforeend", '<figure class="panel"><ul class="keys"></ul><div class="chart" role="img"></div></figure>');
  }
  await Promise.all([...panels.values()].map(async (group, n) => {
    const chart = await drawPanel(element.children[n], group, { start, end, zone, events, fixed });
    chart.removeAllListeners("plotly_relayout");
    chart.on("plotly_relayout", (change) => {
      if (Object.keys(change).some((name) => name.startsWith("xaxis.range"))) onZoom?.(...chart.layout.xaxis.range.map(Math.round));
    });
  }));
  return loaded;
}
