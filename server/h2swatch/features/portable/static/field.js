// The field page's monitor: its reading, exposure and alarms.

import { chirp, wail } from "./field.siren.js";
import { showSurveys } from "./field.survey.js";
import { $, age, amount, figure, level, put, readingFigure, shownUnit, windWords } from "./field.words.js";
import { api, element } from "./staff.js";
import { at } from "./stream.js";

const LINK_LOST_S = 8;
const REMEMBERED = "h2swatch.monitor";
const TROUBLES = {
  unchosen: "Choose your monitor.",
  waiting: "Waiting for the server.",
  lost: "No link to the server. Go by the monitor itself.",
  logged_out: "Your login has ended. Reload this page.",
  silent: "Communication loss: the monitor is off, or out of reach of the network.",
  fault: "Sensor fault.",
  not_ready: "The monitor is not ready.",
  doubt: "The readings cannot be relied on.",
  partial: "One of the monitor's sensors is not measuring.",
};
const SHORT_NAMES = { "15 min": "STEL", "8 h": "TWA" };

let station = "";
let now = null; // the server's last answer
let askedAt = null;
let failure = "";
let asking = false;
let wasMeasuring = false;
let unsent = "";
// By alarm id. Only this phone silences this phone, and an alarm rings on even if it has ended.
const ringing = new Map();
const silenced = new Map();
const over = new Set(); // of those ringing, the ones that have ended

// One clock can stop while the phone sleeps, and the other can be set back.
const clocks = () => [Date.now(), performance.now()];
const secondsSince = (then) => Math.max(...clocks().map((ms, index) => ms - then[index])) / 1000;
const isLoud = (alarm) => alarm.kind !== "warning";

async function ask() {
  if (asking || !station) return;
  asking = true;
  const [asked, began] = [station, clocks()];
  try {
    const response = await fetch(at(`/api/v1/field/${asked}`), { signal: AbortSignal.timeout(LINK_LOST_S * 1000) });
    const answer = await response.json();
    failure = response.ok ? "" : response.status === 401 ? "logged_out" : "lost";
    if (response.ok && asked === station) {
      [now, askedAt] = [answer, began];
      for (const alarm of now.alarms.filter(isLoud)) {
        if (silenced.get(alarm.id) !== alarm.told_value) ringing.set(alarm.id, alarm);
        over.delete(alarm.id);
      }
    }
  } catch {
    failure = "lost";
  }
  asking = false;
  draw();
}

function condition() {
  if (!station) return "unchosen";
  if (failure || !now) return failure || "waiting";
  const waitedS = secondsSince(askedAt);
  if (waitedS > LINK_LOST_S || document.body.classList.contains("offline")) return "lost";
  return now.age_s + waitedS > now.silent_after_s ? "silent" : now.condition;
}

function breaches({ minimum, last_complying }, value) {
  return minimum ? value < last_complying : value > last_complying;
}

function limitWords({ name, threshold, unit }) {
  return `${name}, ${level(threshold, unit)}\u00a0${shownUnit(unit)}`;
}

function cause(alarm) {
  if (alarm.kind === "over_range") return "Over range: more gas than the sensor can measure.";
  const name = now?.limits.find(({ id }) => id === alarm.limit)?.name || alarm.limit;
  const words = `${isLoud(alarm) ? (alarm.minimum ? "Under" : "Over") : "On course for"} ${limitWords({ ...alarm, name })}.`;
  if (!now || alarm.quantity === now.quantity || alarm.peak == null) return words;
  // The large figure is of another gas, and may look harmless.
  const worst = `${figure(alarm.peak, alarm.unit, [alarm.threshold])}\u00a0${shownUnit(alarm.unit)}`;
  return `${words} ${alarm.minimum ? "Lowest" : "Highest"} ${alarm.quantity.toUpperCase()}: ${worst}.`;
}

/** [tone, headline, reasons] */
function verdict(state) {
  const alarms = now?.alarms ?? [];
  const flags = state === "not_ready" ? ` (${now.reading.flags.join(", ").replaceAll("_", " ")})` : "";
  const troubles = state in TROUBLES ? [TROUBLES[state].replace(/\.$/, `${flags}.`)] : [];
  if (state === "doubt") troubles.push(`${now.doubt}.`);
  if (alarms.some(isLoud)) return ["alarm", "ALARM", [...alarms.filter(isLoud).map(cause), ...troubles, unsent]];
  if (state === "over_range") return ["alarm", "OVER RANGE", [cause({ kind: state })]];
  if (troubles.length) return ["no_data", "Not protecting you", troubles];
  if (!now.limits.length) return ["no_data", "Not protecting you", ["No limit is set for this monitor."]];
  if (alarms.length) return ["warning", "Nearing a limit", alarms.map(cause)];
  const passed = now.limits.filter((row) => row.quantity === now.quantity && breaches(row, now.reading.value));
  if (passed.length) return ["warning", passed[0].minimum ? "Low reading" : "Gas present", passed.map((row) => `${row.minimum ? "Below" : "Above"} the level of ${limitWords(row)}.`)];
  return ["ok", "No alarm", []];
}

function limitCard(limit, live) {
  const { exposure, threshold, unit, period } = limit;
  const known = live && exposure !== null;
  const passed = known && breaches(limit, exposure);
  const bar = Object.assign(element("progress", ""), { max: threshold, value: known ? exposure : 0 });
  bar.ariaLabel = limit.name || limit.id;
  bar.hidden = !known;
  const of = element("small", "", ` ${limit.minimum ? "against a minimum of" : "of"} ${level(threshold, unit)} ${shownUnit(unit)}`);
  const gas = limit.quantity === now.quantity ? "" : `${limit.quantity} `;
  const measured = known ? `${Math.floor(100 * limit.measured_share)}% of ${period} measured` : "Not known now";
  return element(
    "div",
    "card",
    element("strong", passed ? "over" : "", `${gas}${SHORT_NAMES[period] ?? period} so far${passed ? (limit.minimum ? ": UNDER" : ": OVER") : ""}`),
    element("p", "figure", known ? figure(exposure, unit, [threshold]) : "– –", of),
    bar,
    element("small", "", measured),
    element("small", "", `${limit.name || limit.id}${limit.confirmed ? "" : " (unconfirmed)"}`),
  );
}

function draw() {
  const state = condition();
  const [tone, headline, reasons] = verdict(state);
  const linked = !["unchosen", "waiting", "lost", "logged_out"].includes(state);
  const live = linked && state !== "silent";
  const reading = now?.reading;
  const value = live && state !== "fault" ? readingFigure(reading, now.unit, now.limits.map((row) => row.threshold)) : "– –";
  let about = "";
  if (reading) {
    const what = live ? `${shownUnit(now.unit)} ${now.label} ·` : `Last: ${amount(reading, now.unit)},`;
    about = `${what} ${age(now.age_s + secondsSince(askedAt))}`;
  }
  $("gauge").dataset.tone = tone;
  document.body.style.setProperty("--figures", value.length);
  for (const [id, words] of Object.entries({ value, about })) [id, `siren-${id}`].forEach((own) => put(own, words));
  put("words", headline);
  put("why", reasons.filter(Boolean).join("\n"));
  // It stays in view when the gauge is scrolled away.
  $("standing").hidden = tone === "ok" || ["unchosen", "waiting"].includes(state);
  $("standing").className = `banner ${tone === "alarm" ? "alarm" : "warning"}`;
  put("standing", `⚠ ${headline}${live && reading.value !== null ? `: ${amount(reading, now.unit)}` : ""}`);
  $("limits").replaceChildren(...(now?.limits ?? []).filter((row) => row.period).map((row) => limitCard(row, live)));

  const wind = linked ? now.wind : null;
  const [blowing, escape] = windWords(wind);
  const fromDeg = wind?.distant ? null : (wind?.from_deg ?? null);
  put("wind", blowing);
  put("escape", escape);
  $("arrow").style.display = fromDeg === null ? "none" : "";
  $("arrow").setAttribute("transform", `rotate(${fromDeg ?? 0})`);
  const battery = linked ? now.battery_pct : null;
  const low = battery !== null && battery <= 20;
  put("battery", battery === null ? "Battery not reported" : `Battery ${Math.round(battery)}%${low ? ": LOW" : ""}`);
  $("battery").className = low ? "over" : "";

  // An answer asked for before the alarm was heard cannot say that it has ended.
  const ended = ({ id, heardMs = 0 }) => live && askedAt[1] > heardMs && !now.alarms.some((alarm) => alarm.id === id);
  for (const alarm of ringing.values()) if (ended(alarm)) over.add(alarm.id);
  const causes = [...ringing.values()].map((alarm) => `${over.has(alarm.id) ? "Ended: " : ""}${cause(alarm)}`);
  put("causes", [...causes, TROUBLES[state]].filter(Boolean).join("\n"));
  put("advice", `Leave the area${fromDeg === null ? "." : ": crosswind, then upwind."}\n${escape}`);
  if (ringing.size && !$("siren").open) $("siren").showModal();
  if (!ringing.size) $("siren").close();
  if (wasMeasuring && state in TROUBLES) chirp();
  wasMeasuring = !(state in TROUBLES);
}

$("silence").onclick = async () => {
  const alarms = [...ringing.values()];
  for (const { id, told_value } of alarms) silenced.set(id, told_value);
  ringing.clear();
  unsent = "";
  draw();
  for (const { id, state } of alarms) {
    if (state !== "active" || over.has(id)) continue;
    await api(`/field/${station}/alarms/${id}/acknowledge`, {}).catch((error) => {
      unsent = `Silenced here, but not acknowledged: ${error.message}.`;
    });
  }
  ask();
};
$("siren").oncancel = (event) => event.preventDefault();

document.addEventListener("stream", ({ detail }) => {
  if (detail.station !== station) return;
  if (detail.type === "alarm" && detail.event === "raised" && !silenced.has(detail.id)) {
    ringing.set(detail.id, ringing.get(detail.id) ?? { ...detail, heardMs: performance.now() });
    draw();
  }
  if (detail.type !== "reading" || detail.quantity === now?.quantity) ask();
});

function choose() {
  [station, now, failure, unsent, wasMeasuring] = [$("monitor").value, null, "", "", false];
  ringing.clear();
  draw();
  ask();
  showSurveys(station);
}

try {
  const known = [...$("monitor").options].find(({ value }) => value === localStorage.getItem(REMEMBERED));
  if (known) known.selected = true;
  $("monitor").addEventListener("change", () => localStorage.setItem(REMEMBERED, $("monitor").value));
} catch {
  // Storage is turned off, so the choice is made at each visit.
}
$("monitor").addEventListener("change", choose);
document.addEventListener("visibilitychange", draw);
setInterval(() => {
  draw();
  if (ringing.size) wail();
  if (!now || secondsSince(askedAt) > 1) ask();
}, 1000);
choose();
