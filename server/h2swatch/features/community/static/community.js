// Keeps a community page current. The server draws everything; only the newest numbers are set here.

import { keepFresh, limitsOf, listen, number, redraw } from "./stream.js";

const ASLEEP_MS = 30_000;
const news = document.getElementById("news");
let drawnAt = Date.now();
let soon = null;

/** Withdraw any all-clear at once, however long the new page takes to come. */
async function doubt() {
  document.body.classList.add("doubt");
  await redraw();
  document.body.classList.remove("doubt");
}

function show({ station, quantity, value, flags }) {
  for (const element of document.querySelectorAll("[data-channel]")) {
    if (element.dataset.channel !== `${station}/${quantity}`) continue;
    const level = value > Number(element.dataset.above) ? "raised" : "value";
    const shows = value === null ? "nothing" : flags.includes("over_range") ? "beyond" : level;
    if (value !== null && element.dataset.shows !== "nothing") element.textContent = number(value, limitsOf(element));
    // The words around the number must change too. The server's copy may be a second old.
    if ((element.dataset.shows ?? shows) !== shows) {
      soon ??= setTimeout(() => {
        soon = null;
        redraw();
      }, 1000);
    }
  }
}

listen("/api/v1/public/live", {
  onOpen: redraw,
  async onEvent(event) {
    if (event.type === "reading") return show(event);
    if (!event.event || event.event === "standing") return;
    if (event.state !== "active" || event.late) return redraw();
    if (event.type === "alarm") news.hidden = false;
    await doubt();
    // If no page came, this is all that the visitor has of the alarm.
    if (!document.body.classList.contains("offline")) news.hidden = true;
  },
});
keepFresh();

document.addEventListener("redrawn", () => {
  drawnAt = Date.now();
  for (const expiry of document.getAnimations()) expiry.currentTime = 0; // see widget.css
  if (!document.body.classList.contains("doubt")) news.hidden = true;
});
document.addEventListener("visibilitychange", () => document.hidden || Date.now() - drawnAt < ASLEEP_MS || doubt());
document.getElementById("updating").hidden = false;
