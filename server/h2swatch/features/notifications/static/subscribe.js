// Offers web push on the sign-up form, which works without this for email and SMS.

import { current, note, obstacle, standing, subscribe } from "./push.js";

const section = document.getElementById("push");
const { form } = section;
const { push, by_push: chosen } = section.elements;
const others = document.getElementById("addresses");

function follow() {
  if (others) others.hidden = others.disabled = chosen.checked;
}

note(section, obstacle());
if (!obstacle()) {
  chosen.closest("p").hidden = chosen.disabled = false;
  chosen.addEventListener("change", follow);
  follow();
  form.addEventListener("submit", async (event) => {
    push.value = "";
    if (!chosen.checked) return;
    event.preventDefault();
    if (form.ariaBusy === "true") return;
    form.ariaBusy = "true";
    push.value = await subscribe(section);
    form.ariaBusy = "false";
    if (push.value) form.submit();
    else section.scrollIntoView();
  });
  current()
    .then((subscription) => subscription && standing(subscription))
    .then(({ leave }) => {
      if (!leave) return;
      section.querySelector("[data-note=on] a").href = leave;
      note(section, "on");
      chosen.checked = true;
      follow();
    })
    .catch(() => {}); // then it claims nothing
}
