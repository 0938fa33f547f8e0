// The field page's survey: its track, notes and exports.

import { $, amount, level, put, shownUnit, when } from "./field.words.js";
import { siteMap, text } from "./map.js";
import { api, element } from "./staff.js";
import { at } from "./stream.js";

// Viridis, reversed: higher is darker, and larger too, so the order holds without colour vision.
const COLOURS = ["#fde725", "#7ad151", "#22a884", "#2a788e", "#414487", "#440154"];
const EDGES = [10, 100, 1000, 5000, 10_000]; // in the quantity's own unit
const EXCLUDED = $("main").dataset.excluded.split(" "); // the flags that make a reading unusable
const RELOAD_MS = 60_000;

const dots = L.layerGroup();
const pins = L.layerGroup();
const highest = L.layerGroup();
let site = null;
let station = "";
let track = null;
let latest = true;
let framed = ""; // the survey that the view was fitted to
let here = null;
let turn = 0;
let triedMs = 0;
let stale = false;

const place = ({ latitude, longitude }) => [latitude, longitude];
const placed = (item) => typeof item.latitude === "number";
const usable = ({ value, flags }) => value !== null && !flags.some((flag) => EXCLUDED.includes(flag));
const height = ({ value, flags }) => (flags.includes("over_range") ? Infinity : value);
const band = (point) => (usable(point) ? EDGES.filter((edge) => height(point) >= edge).length : -1);

function addDot(point) {
  const index = band(point);
  const style = { radius: 4 + Math.max(index, 0), fillColor: COLOURS[index] ?? "#fff", fillOpacity: 1 };
  const outline = { color: "#52626e", weight: 1, stroke: index < 1, band: index };
  const words = () => text([amount(point, track.unit), ...point.flags, when(point.time)].join(" · "));
  L.circleMarker(place(point), { ...style, ...outline }).bindTooltip(words).addTo(dots);
  return index;
}

function drawPeak() {
  const { peak, unit } = track;
  highest.clearLayers();
  if (!peak) return put("peak", "No usable reading in this survey.");
  put("peak", `Peak ${amount(peak, unit)}, ${when(peak.time)}${placed(peak) ? "" : " (no position)"}`);
  if (!placed(peak)) return;
  L.circleMarker(place(peak), { radius: 13, color: "#000", weight: 3, fill: false, interactive: false })
    .bindTooltip(text(`Peak ${amount(peak, unit)}`), { permanent: true, direction: "top", offset: [0, -12] })
    .addTo(highest);
}

function drawNotes() {
  pins.clearLayers();
  const rows = track.notes.map((note, index) => {
    if (placed(note)) {
      const icon = L.divIcon({ className: "pin", html: text(index + 1), iconSize: [22, 22], iconAnchor: [-4, 26] });
      L.marker(place(note), { icon, keyboard: false }).bindTooltip(text(note.text)).addTo(pins);
    }
    const where = placed(note) ? place(note).map((degrees) => degrees.toFixed(5)).join(", ") : "no position";
    return element("li", "", note.text, element("small", "", `${when(note.time)} · ${note.author} · ${where}`));
  });
  $("notes").replaceChildren(...rows.reverse());
}

function drawLegend() {
  const edges = EDGES.map((edge) => level(edge, track.unit));
  const names = [`under ${edges[0]}`, ...edges.slice(1).map((edge, index) => `${edges[index]}–${edge}`)];
  names.push(`${edges.at(-1)} ${shownUnit(track.unit)} or more`, "not usable");
  const rows = names.map((name, index) => element("li", "", element("i", ""), name));
  rows.forEach((row, index) => (row.firstChild.style.background = COLOURS[index] ?? "#fff"));
  $("legend").replaceChildren(...rows);
}

async function load() {
  const mine = ++turn;
  const base = `/field/${station}`;
  triedMs = Date.now();
  try {
    const plan = site ? null : await api("/map");
    const { surveys } = await api(`${base}/surveys`);
    if (mine !== turn) return;
    const chosen = surveys.find(({ start }) => start === $("survey").value) ?? surveys[0];
    const options = surveys.map(({ name, start }, index) => {
      const title = `${when(start).slice(0, -3)} · ${name || "Unnamed"}`;
      return new Option(title, index ? start : "", false, start === chosen.start);
    });
    const offered = options.length ? options : [new Option("No survey yet", "")];
    if (offered.map((option) => option.text).join("") !== $("survey").textContent) {
      $("survey").replaceChildren(...offered);
    }
    const query = new URLSearchParams({ start: chosen?.start ?? "", end: chosen?.end ?? "" });
    for (const kind of ["csv", "geojson"]) $(kind).href = at(`/api/v1${base}/survey.${kind}?${query}`);
    const answer = await api(`${base}/track?${query}`);
    if (mine !== turn) return;
    [track, latest, stale] = [answer, !chosen?.end, !chosen];
    if (!site) {
      site = siteMap($("map"), plan);
      for (const layer of [dots, pins, highest]) layer.addTo(site.map);
    }
    if (framed !== `${station} ${query}` && track.points.length) {
      framed = `${station} ${query}`;
      site.fit(track.points.map(place));
    }
    dots.clearLayers();
    here?.remove();
    [...track.points].sort((a, b) => band(a) - band(b)).forEach(addDot); // the highest on top
    drawPeak();
    drawNotes();
    drawLegend();
  } catch (error) {
    if (mine !== turn) return;
    stale = true;
    put("peak", `The track is not up to date: ${error.message}.`);
  }
}

export function showSurveys(chosen) {
  [station, track] = [chosen, null];
  turn++;
  for (const layer of [dots, pins, highest]) layer.clearLayers();
  for (const id of ["survey", "notes", "peak"]) $(id).replaceChildren();
  $("surveying").hidden = !station;
  $("note").dataset.api = `/field/${station}/notes`;
  if (station) load();
}

document.addEventListener("stream", ({ detail: point }) => {
  if (point.type !== "reading" || point.station !== station || !latest || point.quantity !== track?.quantity) return;
  if (placed(point)) {
    track.points.push(point);
    const index = addDot(point);
    // A low reading must not cover an earlier high one at the same spot.
    const above = dots.getLayers().filter((dot) => dot.options.band > index && dot.getLatLng().distanceTo(place(point)) < 15);
    above.sort((a, b) => a.options.band - b.options.band).forEach((dot) => dot.bringToFront());
    here ??= L.marker(place(point), { icon: L.divIcon({ className: "pin", html: text("Me"), iconSize: [28, 22] }), keyboard: false });
    here.setLatLng(place(point)).addTo(site.map);
  } else {
    here?.remove();
  }
  if (usable(point) && (!track.peak || height(point) > height(track.peak))) {
    track.peak = point;
    drawPeak();
  }
});

// Reloading thins the track again, and brings in what the stream missed.
setInterval(() => {
  if (document.body.classList.contains("offline")) stale = true;
  else if (station && !document.hidden && (stale || (latest && Date.now() - triedMs > RELOAD_MS))) load();
}, 5000);
$("survey").onchange = load;
$("fit").onclick = () => track && site.fit(track.points.map(place));
$("note").addEventListener("done", () => {
  $("survey").value = "";
  load();
});
