// Shows web pushes (notify/push_payload.py), and says so when a page cannot be had.
// It keeps no page and no reading: a kept copy could be an old all-clear. The server puts WORDS before this.

const { registration } = self;
const home = registration.scope;
const REMEMBERED_MS = 24 * 3_600_000; // longer than a push service keeps a message

self.addEventListener("install", () => self.skipWaiting());
self.addEventListener("activate", (event) => event.waitUntil(self.clients.claim()));

self.addEventListener("fetch", (event) => {
  const { mode, method, url } = event.request;
  if (mode === "navigate" && method === "GET") event.respondWith(fetch(event.request).catch(() => offline(url)));
});

function offline(url) {
  const language = (new URL(url).searchParams.get("lang") ?? navigator.language).startsWith("es") ? "es" : "en";
  const say = (key) => WORDS[`offline_${key}`][language];
  const page = `<!doctype html><html lang="${language}"><meta charset="utf-8">
    <meta name="viewport" content="width=device-width, initial-scale=1"><meta name="color-scheme" content="light dark">
    <meta http-equiv="refresh" content="30"><title>${say("title")}</title>
    <main style="font: 1.1rem/1.5 system-ui, sans-serif; max-width: 30rem; margin: 2rem auto; padding: 0 1rem">
    <h1 style="line-height: 1.2">${say("title")}</h1><p>${say("body")}</p><p><a href="">${say("again")}</a></p></main>`;
  return new Response(page, { status: 503, headers: { "Content-Type": "text/html", "Cache-Control": "no-store" } });
}

// One at a time: a phone that is turned on gets several together.
let turn = Promise.resolve();
self.addEventListener("push", (event) => {
  turn = turn.catch(() => {}).then(() => receive(event.data.json()));
  event.waitUntil(turn);
});

const overlap = (one, other) => `${one}/`.startsWith(`${other}/`) || `${other}/`.startsWith(`${one}/`);
// Both must say so: a restored backup puts the numbers back, and a corrected clock the times.
const replaces = (newer, older) =>
  overlap(newer.topic, older.topic) && newer.number > older.number && newer.time_ms >= older.time_ms;

/** The earlier pushes, which outlast their notifications. This one is added to them. */
async function remember({ topic, number, time_ms }) {
  const cache = await caches.open(`pushes ${home}`);
  const earlier = (await (await cache.match("pushes"))?.json()) ?? [];
  const latest = { topic, number, time_ms };
  const kept = earlier.filter((one) => Math.abs(time_ms - one.time_ms) < REMEMBERED_MS && !(one.topic === topic && replaces(latest, one)));
  await cache.put("pushes", new Response(JSON.stringify([...kept, latest])));
  return earlier;
}

// Every push must show something, or the browser ends the subscription.
async function receive(push) {
  const earlier = await remember(push).catch(() => []); // a full phone still gets its alarm
  const shown = await registration.getNotifications().catch(() => []);
  const overtaken = [...earlier, ...shown.map(({ data }) => data)].some((one) => one?.topic && replaces(one, push));
  let { title, body, url, topic } = push;
  if (push.confirm_url && (await confirm(push.confirm_url))) {
    [title, body, url] = [push.confirmed_title, push.confirmed_body, `${home}?lang=${push.language}`];
  } else if (overtaken) {
    [title, body, topic] = [push.delayed_title, push.delayed_body, "overtaken"];
  } else if (Date.now() - push.time_ms > push.fresh_ms && !push.confirm_url) {
    // A late alarm may still stand, or the phone's clock may be wrong, so it is quoted. Good news is not.
    [title, body] = [push.delayed_title, push.delayed_body + (push.urgent ? `\n“${title}. ${body}”` : "")];
  }
  await registration.showNotification(title, {
    body,
    tag: topic,
    lang: push.language,
    timestamp: push.time_ms,
    icon: "static/icon-192.png",
    silent: overtaken,
    renotify: !earlier.some((one) => one.number === push.number && one.time_ms === push.time_ms),
    requireInteraction: push.urgent && !overtaken,
    actions: push.leave_url ? [{ action: "leave", title: push.leave_title }] : [],
    data: { topic, number: push.number, time_ms: push.time_ms, urgent: push.urgent, url, leave_url: push.leave_url },
  });
  if (overtaken) return;
  // A tag covers only one topic. Where the order is in doubt, an alarm outlasts good news.
  for (const one of await registration.getNotifications()) {
    const old = one.data;
    if (replaces(push, old) || (push.urgent && !old.urgent && overlap(push.topic, old.topic))) one.close();
  }
}

const confirm = (url) =>
  fetch(url, { method: "POST", signal: AbortSignal.timeout(10_000) }).then(
    (response) => response.ok,
    () => false,
  );

self.addEventListener("notificationclick", (event) => {
  const { url, leave_url } = event.notification.data;
  event.notification.close();
  event.waitUntil(self.clients.openWindow(event.action === "leave" ? leave_url : url));
});
