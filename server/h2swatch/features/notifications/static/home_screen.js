// An app on a home screen has no address bar or error page, so the service worker must say when it is offline.

if (window.top === window && matchMedia("(display-mode: standalone)").matches) {
  navigator.serviceWorker?.register(new URL("../service-worker.js", import.meta.url)).catch(() => {});
}
