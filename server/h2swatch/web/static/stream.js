// The live link that every page shares.

const SILENCE_MS = 15_000; // three missed heartbeats
const trouble = new Set();

/** The address of one of the server's own paths, such as "/console", under the path of `web.public_url`. */
export const at = (path) => new URL(`..${path}`, import.meta.url).href;

/** Show or hide the "connection lost" banner. It stays while any `part` has failed. */
export function report(part, failed) {
  trouble[failed ? "add" : "delete"](part);
  document.getElementById("lost").hidden = !trouble.size;
  document.body.classList.toggle("offline", trouble.size > 0);
}

/** As the `number` filter of the templates writes it. */
export function number(value, limits = []) {
  const size = Math.abs(value);
  const digits = size >= 1 ? { maximumFractionDigits: size >= 100 ? 0 : 1 } : { maximumSignificantDigits: 2 };
  const text = (value + 0).toLocaleString("en-US", digits);
  return clearOf(value, limits, text);
}

/** `text`, or the value with more digits where `text` would put it on or past one of `limits`. */
export function clearOf(value, limits, text) {
  const misleads = (limit) => Math.sign(text.replaceAll(",", "") - limit) !== Math.sign(+value.toPrecision(10) - limit);
  for (let digits = 3; digits <= 10 && limits.some(misleads); digits++) {
    text = value.toLocaleString("en-US", { maximumSignificantDigits: digits });
  }
  return text;
}

/** The limits that an element's value is read against. */
export const limitsOf = (element) => (element.dataset.limits ?? "").split(" ").filter(Boolean).map(Number);

/** Stay connected to the websocket at `path`. `onOpen` must bring the page up to date. */
export function listen(path, { onEvent, onOpen = () => {} }) {
  const socket = new WebSocket(at(path).replace(/^http/, "ws"));
  let watchdog = setTimeout(giveUp, SILENCE_MS);

  function giveUp() {
    clearTimeout(watchdog);
    socket.onopen = socket.onmessage = socket.onclose = null;
    socket.close();
    report("stream", true);
    // Spread out, as everyone lost it together.
    setTimeout(listen, 1000 + 2000 * Math.random(), path, { onEvent, onOpen });
  }

  socket.onclose = giveUp;
  socket.onopen = async () => {
    await onOpen();
    if (socket.readyState === WebSocket.OPEN) report("stream", false);
  };
  socket.onmessage = ({ data }) => {
    clearTimeout(watchdog);
    watchdog = setTimeout(giveUp, SILENCE_MS);
    onEvent(JSON.parse(data));
  };
}

const OLD_MS = 30_000;
// A page that comes from the history, or from a tab that the phone had put away, is of unknown age.
const restored = document.wasDiscarded || performance.getEntriesByType("navigation")[0]?.type === "back_forward";
let drawnAt = restored ? 0 : Date.now();
let awaited = 0;

/** A page that is old, or is known to be out of date, shows no all-clear. True if that has just begun. */
function weigh() {
  const was = document.body.classList.contains("doubt");
  return document.body.classList.toggle("doubt", awaited > 0 || Math.abs(Date.now() - drawnAt) > OLD_MS) && !was;
}

/** Withdraw any all-clear at once, however long the new page takes to come. */
export async function doubt() {
  awaited++;
  weigh();
  await redraw();
  awaited--;
  weigh();
}

let redrawing = null;
let again = false;

/** Ask the server for this page again, and swap in each element that has an id and `data-live`. */
export function redraw() {
  again = redrawing !== null;
  redrawing ??= (async () => {
    do {
      again = false;
      await swap();
    } while (again);
    redrawing = null;
  })();
  return redrawing;
}

async function swap() {
  if (!document.querySelector("[data-live]")) return;
  const askedAt = Date.now(); // the answer may come after hours of sleep
  try {
    const response = await fetch(location.href, { signal: AbortSignal.timeout(SILENCE_MS) });
    if (response.status === 401) location.reload();
    if (!response.ok) throw new Error(response.statusText);
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    const focused = document.activeElement?.id;
    for (const old of document.querySelectorAll("[data-live]")) {
      const fresh = page.getElementById(old.id);
      if (!fresh || fresh.isEqualNode(old)) continue;
      const opened = [...old.querySelectorAll("details[id]")].map(({ id, open }) => [id, open]);
      old.replaceChildren(...fresh.childNodes); // the element stays, so a live region is announced
      old.className = fresh.className;
      for (const [id, open] of opened) document.getElementById(id)?.toggleAttribute("open", open);
    }
    if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
    drawnAt = askedAt;
    weigh();
    document.dispatchEvent(new Event("redrawn"));
    report("page", false);
  } catch {
    report("page", true);
  }
}

/** Redraw now and then, and when a sleeping phone wakes with an old page. */
export function keepFresh(everyMs = 10_000) {
  function look() {
    weigh();
    if (!document.hidden) redraw();
  }
  document.addEventListener("visibilitychange", look);
  setInterval(look, everyMs);
  setInterval(() => weigh() && look(), 500); // a laptop may wake with no event at all
  // Before the browser puts the page away, since it shows that copy before any script runs again.
  function forget() {
    drawnAt = 0;
    weigh();
  }
  document.addEventListener("freeze", forget);
  window.addEventListener("pagehide", forget);
  if (restored) look();
}
