// Upload a file: preview it, settle what is unclear, and store exactly what was previewed.

import { api, element } from "./staff.js";
import { at } from "./stream.js";
import { stamp } from "./wall.js";

const $ = (id) => document.getElementById(id);
const form = $("upload");
const LARGEST_BYTES = 32 * 1024 * 1024 - 16_384; // the other fields need some room
const when = (time) => stamp(Date.parse(time), form.dataset.zone);
const count = (n) => n.toLocaleString("en-US");
const make = (tag, ...children) => element(tag, "", ...children);

/** The reader names its options as the command line does: each becomes a link to its field. */
function linked(text, onField = () => {}) {
  return text.split(/(?<=^|\s)(--[a-z]+(?:-[a-z]+)?)/).map((part, i) => {
    const field = i % 2 && form.elements[part.slice(2).replace("-", "_")];
    if (part === "--replace" && !field) return "“Replace”, which needs an operator";
    if (!field?.labels) return part;
    onField(field);
    const link = Object.assign(make("a", part === "--replace" ? "Replace" : field.labels[0].firstChild.textContent.trim()), { href: "#options" });
    link.onclick = (event) => {
      event.preventDefault();
      $("options").open = true;
      field.focus();
    };
    return link;
  });
}

function say(tone, ...words) {
  $("outcome").className = `summary ${tone}`;
  $("outcome").replaceChildren(...words);
  $("outcome").hidden = false;
}

const fill = (id, rows) => $(id).querySelector("tbody").replaceChildren(...rows.map((cells) => make("tr", ...cells.map((cell) => make("td", cell)))));

function showPreview(read) {
  const superseded = read.replaced + read.removed;
  for (const name of ["new", "already_stored"]) $(name).textContent = count(read[name]);
  $("conflicts").textContent = count(read.conflicts + superseded);
  $("differing").textContent = superseded ? "stored values would be replaced" : "differ from a stored value, which stands";
  const changes = [...read.exceedances_removed.map((row) => ["Removed", row]), ...read.exceedances_added.map((row) => ["Added", row])];
  fill("exceedances", changes.map(([change, row]) => [change, row.limit, when(row.start), when(row.end), `${count(row.peak)} ${row.unit}`]));
  $("exceedances").hidden = !changes.length;
  $("no-exceedances").hidden = changes.length > 0;
  const span = read.start ? `From ${when(read.start)} to ${when(read.end)}. ` : "";
  $("span").textContent = `${span}Times come from ${read.time_columns.join(" and ")}, read in ${read.timezone}.`;
  fill("columns", read.columns.map((row) => [row.column, row.label, row.unit, row.interval, count(row.readings)]));
  fill("first", read.first.map((row) => [when(row.time), row.label, `${row.value ?? "none"} ${row.unit}`, row.flags.join(", ").replaceAll("_", " ")]));
  const remarks = [...read.notes, ...read.skipped];
  $("notes").replaceChildren(...(remarks.length ? remarks : ["Every row was read."]).map((text) => make("li", ...linked(text))));
  $("store").disabled = !read.start;
  $("preview").hidden = false;
  say("info", read.new || superseded || changes.length ? "Nothing is stored yet. Check how the file was read, then store it." : "The file holds nothing new.");
}

function showStored(read) {
  const query = new URLSearchParams({ channel: `${read.station}/${read.columns[0].quantity}`, start: read.start, end: new Date(Date.parse(read.end) + 1000).toISOString() });
  const link = Object.assign(make("a", "See them in Trends"), { href: at(`/console/trends?${query}`) });
  const aside = read.conflicts ? ` and rejected ${count(read.conflicts)}` : "";
  const record = Object.assign(make("a", `import ${read.import_id}`), { href: at(`/console/imports/${read.import_id}`) });
  say("ok", `Stored ${count(read.new + read.replaced)} readings${aside}, as `, record, ". Their averages follow in the background. ", link);
}

async function send(preview) {
  const body = new FormData(form);
  body.set("preview", preview);
  for (const field of form.elements) field.ariaInvalid = null;
  $("preview").hidden = true;
  $("inputs").disabled = true;
  say("info", preview ? "Reading the file…" : "Storing…");
  const wanted = [];
  try {
    if (body.get("file").size > LARGEST_BYTES) throw new Error("the file is over 32 MB; split it, or use h2swatch import");
    (preview ? showPreview : showStored)(await api("/uploads", body));
  } catch (error) {
    say("warning", preview ? "Not read: " : "Not finished (it is safe to repeat): ", ...linked(error.message, (field) => wanted.push(field)));
  }
  $("inputs").disabled = false;
  for (const field of wanted) field.ariaInvalid = "true";
  if (wanted.length) $("options").open = true;
  wanted[0]?.focus();
}

form.onsubmit = (event) => {
  event.preventDefault();
  send(true);
};
form.oninput = () => {
  $("preview").hidden = true;
  if (form.elements.reason) form.elements.reason.required = form.elements.replace.value === "true";
};
$("store").onclick = () => send(false);
