// How the field page writes values, times and wind.

import { clearOf } from "./stream.js";

export const $ = (id) => document.getElementById(id);

/** Writes only a change, so that a live region is not announced again. */
export function put(id, words) {
  if ($(id).textContent !== words) $(id).textContent = words;
}

export const shownUnit = (unit) => (unit === "ppb" ? "ppm" : unit);

export function figure(value, unit, limits = []) {
  const shown = unit === "ppb" ? value / 1000 : value;
  const size = Math.abs(shown);
  const text = shown.toFixed(size >= 100 ? 0 : size >= 10 ? 1 : size >= 0.1 ? 2 : 3).replace(/^-(?=[0.]+$)/, "");
  return clearOf(shown, limits.map((limit) => Number(level(limit, unit))), text);
}

/** A limit or the edge of a band, unrounded. */
export const level = (value, unit) => String(+(unit === "ppb" ? value / 1000 : value).toPrecision(6));

export function readingFigure({ value, flags }, unit, limits = []) {
  if (!flags.includes("over_range")) return value === null ? "– –" : figure(value, unit, limits);
  return value === null ? "OVER" : `>${figure(value, unit)}`;
}

export const amount = (reading, unit) => `${readingFigure(reading, unit)} ${shownUnit(unit)}`;

export function age(seconds) {
  const [size, name] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.floor(seconds / size)} ${name} ago`;
}

export function when(time) {
  const options = { timeZone: $("main").dataset.zone, dateStyle: "medium", timeStyle: "medium" };
  return new Date(time).toLocaleString("en-GB", options);
}

const POINTS = ["north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west"];

export function windWords(wind) {
  if (!wind) return ["No current wind reading", "Look for a windsock."];
  if (wind.distant) {
    // Nobody should choose a way out by an airport's wind of an hour ago.
    const from = wind.from_deg === null ? "calm" : `from the ${POINTS[Math.round(wind.from_deg / 45) % 8]}`;
    return [`Distant wind ${from}, at ${wind.distant}`, "The wind here may differ. Look for a windsock."];
  }
  if (wind.from_deg === null) return ["Calm", "No way is upwind. Gas may pool in low ground."];
  const point = (turn) => POINTS[Math.round((wind.from_deg + turn) / 45) % 8];
  return [
    `Wind from the ${point(0)}, ${wind.speed_m_s.toFixed(1)}\u00a0m/s`,
    `Crosswind is ${point(90)} or ${point(270)}. Upwind is ${point(0)}.`,
  ];
}
