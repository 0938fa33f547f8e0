// This device's push subscription, for the sign-up form and My account.

const worker = new URL("../service-worker.js", import.meta.url);

/** Show the one note, of those marked `data-note` in `section`, that has this name. */
export function note(section, name) {
  for (const one of section.querySelectorAll("[data-note]")) one.hidden = one.dataset.note !== name;
}

/** The name of the note that says why this browser cannot take pushes, or "". */
export function obstacle() {
  if (window.top !== window) return "framed"; // browsers refuse the permission to another site's frame
  if ("serviceWorker" in navigator && "PushManager" in window && "Notification" in window) return "";
  // Only Apple's browsers have this, and there push needs the home screen.
  return isSecureContext && navigator.standalone === false ? "iphone" : "unsupported";
}

/** The subscription that this device has, as JSON, or "". */
export async function current() {
  if (obstacle() || Notification.permission !== "granted") return "";
  const registration = await navigator.serviceWorker.getRegistration(worker);
  const subscription = await registration?.pushManager.getSubscription();
  return subscription ? JSON.stringify(subscription) : "";
}

/** The subscription as JSON, or "" after showing why there is none. Call it straight from a tap. */
export async function subscribe(section) {
  note(section, "");
  try {
    if ((await Notification.requestPermission()) !== "granted") {
      note(section, "blocked");
      return "";
    }
    await navigator.serviceWorker.register(worker);
    const { pushManager } = await navigator.serviceWorker.ready;
    const key = Uint8Array.from(atob(section.dataset.key.replaceAll("-", "+").replaceAll("_", "/")), (one) => one.charCodeAt(0));
    const old = await pushManager.getSubscription();
    // One that the server does not know may have been ended by the push service, or be for another key.
    if (old && !(await standing(JSON.stringify(old))).known) await old.unsubscribe();
    return JSON.stringify(await pushManager.subscribe({ userVisibleOnly: true, applicationServerKey: key }));
  } catch {
    note(section, "failed");
    return "";
  }
}

/** What the server knows of a subscription: `known`, its `id`, and a neighbour's link to `leave`. */
export async function standing(push) {
  const response = await fetch(new URL("subscribe/device", worker), { method: "POST", body: new URLSearchParams({ push }) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}
