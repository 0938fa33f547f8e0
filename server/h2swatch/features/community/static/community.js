// Keeps a community page current. The server draws everything; only the newest numbers are set here.

import { doubt, keepFresh, limitsOf, listen, number, redraw } from "./stream.js";

const news = document.getElementById("news");
let soon = null;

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
  for (const expiry of document.getAnimations()) expiry.currentTime = 0; // see widget.css
  if (!document.body.classList.contains("doubt")) news.hidden = true;
});
document.getElementById("updating").hidden = false;
