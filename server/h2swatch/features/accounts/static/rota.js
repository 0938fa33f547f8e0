// The form for the rota and the order of notification. Each list always ends in one unused place.

import { review } from "./settings.review.js";
import { api, refuse } from "./staff.js";
import { at } from "./stream.js";

const form = document.getElementById("rota");
const UNUSED = "-";

form.addEventListener("change", ({ target }) => {
  const list = target.closest("[data-word]");
  if (!list || list.lastElementChild.control.value === UNUSED) return;
  const place = list.appendChild(list.lastElementChild.cloneNode(true));
  place.firstChild.textContent = `${list.dataset.word} ${list.children.length}`;
  place.control.value = UNUSED;
});

form.addEventListener("submit", (event) => {
  event.preventDefault();
  const data = new FormData(form);
  const chosen = (name) => data.getAll(name).filter((id) => id !== UNUSED);
  const handovers = data.get("handovers").split(",").map((one) => one.trim()).filter(Boolean);
  const body = { ...Object.fromEntries(data), people: chosen("people"), order: chosen("order"), handovers };
  const refusal = Object.assign(form.querySelector("[data-refusal]"), { hidden: true });
  const send = (preview) => (preview ? api("/on-call/preview", body) : api("/on-call", body, "PUT"));
  review(send, () => at("/console/on-call")).catch((error) => refuse(refusal, error));
});
