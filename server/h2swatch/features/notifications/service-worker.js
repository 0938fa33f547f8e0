// Shows web pushes (notify/push_payload.py), and says so when a page cannot be had.
// It keeps no page and no reading: a kept copy could be an old all-clear. The server puts WORDS before this.

const { registration } = self;
const home = registration.scope;
const REMEMBERED_MS = 24 * 3_600_000; // longer than a push service keeps a message

self.addEventListener("install", () => self.skipWaiting());
self.addEventListener("activate", (event) => event.waitUntil(self.clients.claim()));

self.addEventListener("fetch", (event) => {
  const { mode, method, url } = event.request;
  if (mode !== "navigate" || method !== "GET") return;
  event.respondWith(fetch(event.request).catch(() => offline(url)));
  event.waitUntil(follow()); // not every browser says when its subscription changes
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
  const push = event.data.json();
  turn = turn.catch(() => {}).then(() => receive(push));
  event.waitUntil(turn);
  event.waitUntil(keepSubscription(push).catch(() => {}));
});
// Out of turn, so that no alarm waits for it.
self.addEventListener("pushsubscriptionchange", (event) => event.waitUntil(follow()));

const store = () => caches.open(`pushes ${home}`);
const load = async (name) => (await (await store()).match(name))?.json();
const save = async (name, value) => (await store()).put(name, new Response(JSON.stringify(value)));
const ask = (url, options) => fetch(url, { signal: AbortSignal.timeout(5000), ...options });

/** Note the subscription by which a push came, since browsers do not say which one they have replaced. */
async function keepSubscription({ language, leave_url, confirm_url }) {
  const subscription = await registration.pushManager.getSubscription();
  if (!subscription) return;
  await save("subscription", {
    text: JSON.stringify(subscription),
    key: [...new Uint8Array(subscription.options.applicationServerKey)],
    language,
    page: leave_url || confirm_url ? `subscribe?lang=${language}` : "console/me",
  });
}

/** If the subscription has changed, give the server the new one. If that fails, tell the user, once. */
async function follow() {
  const kept = await load("subscription");
  if (!kept || Notification.permission !== "granted") return;
  try {
    const { pushManager } = registration;
    const options = { userVisibleOnly: true, applicationServerKey: Uint8Array.from(kept.key) };
    const text = JSON.stringify((await pushManager.getSubscription()) ?? (await pushManager.subscribe(options)));
    if (text === kept.text) return;
    const answer = await ask("subscribe/device", { method: "POST", body: new URLSearchParams({ push: text, was: kept.text }) });
    if ((await answer.json()).known) return await save("subscription", { ...kept, text, told: false });
  } catch {
    // It is tried again when a page is next opened.
  }
  if (kept.told) return;
  await registration.showNotification(WORDS.stopped_title[kept.language], {
    body: WORDS.stopped_body[kept.language],
    lang: kept.language,
    icon: "static/icon-192.png",
    tag: "stopped",
    requireInteraction: true,
    data: { url: home + kept.page },
  });
  await save("subscription", { ...kept, told: true });
}

/** A phone's clock may be wrong, so the server's is asked for. Only an alarm that seems fresh does not wait for it. */
async function isLate({ time_ms, fresh_ms, urgent }) {
  if (urgent && Math.abs(Date.now() - time_ms) <= fresh_ms) return false;
  const date = await ask("manifest.webmanifest", { cache: "no-store" }).then(({ headers }) => headers.get("Date"), () => null);
  return (Date.parse(date) || Date.now()) - time_ms > fresh_ms;
}

const overlap = (one, other) => `${one}/`.startsWith(`${other}/`) || `${other}/`.startsWith(`${one}/`);
// Both must say so: a restored backup puts the numbers back, and a corrected clock the times.
const replaces = (newer, older) =>
  overlap(newer.topic, older.topic) && newer.number > older.number && newer.time_ms >= older.time_ms;

/** The earlier pushes, which outlast their notifications. This one is added to them. */
async function remember({ topic, number, time_ms }) {
  const earlier = (await load("pushes")) ?? [];
  const latest = { topic, number, time_ms };
  const kept = earlier.filter((one) => Math.abs(time_ms - one.time_ms) < REMEMBERED_MS && !(one.topic === topic && replaces(latest, one)));
  await save("pushes", [...kept, latest]);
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
  } else if (!push.confirm_url && (await isLate(push))) {
    // A late alarm may still stand, so it is quoted. Good news is not.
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
  ask(url, { method: "POST" }).then(
    (response) => response.ok,
    () => false,
  );

self.addEventListener("notificationclick", (event) => {
  const { url, leave_url } = event.notification.data;
  event.notification.close();
  event.waitUntil(self.clients.openWindow(event.action === "leave" ? leave_url : url));
});
