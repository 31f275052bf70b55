// Small comforts. Every page works without this script.
"use strict";

const words = document.currentScript.dataset;

function addCopyButton(block) {
  const button = document.createElement("button");
  button.type = "button";
  button.className = "secondary small";
  button.textContent = words.copy;
  button.setAttribute("aria-live", "polite");
  button.addEventListener("click", async () => {
    await navigator.clipboard.writeText(block.textContent);
    button.textContent = words.copied;
    setTimeout(() => (button.textContent = words.copy), 2000);
  });
  const wrapper = document.createElement("div");
  wrapper.className = "copyable";
  block.replaceWith(wrapper);
  wrapper.append(block, button);
}

function showTickAll(label) {
  const all = label.querySelector("input");
  label.hidden = false;
  all.addEventListener("change", () => {
    all.form.querySelectorAll("input[name=entity]").forEach((box) => (box.checked = all.checked));
  });
}

// Browsers give no clipboard to a page that is served without https.
if (navigator.clipboard) {
  document.querySelectorAll("pre.copy").forEach(addCopyButton);
}
document.querySelectorAll(".tick-all").forEach(showTickAll);
document.querySelector(".error-summary")?.focus();
document.querySelector("form.send-at-once")?.submit();
