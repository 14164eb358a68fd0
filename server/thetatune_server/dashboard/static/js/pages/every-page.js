// What every page does: the theme switch, copy buttons and menus.

import { copy } from "../ui/clipboard.js";

const root = document.documentElement;
const systemDark = matchMedia("(prefers-color-scheme: dark)");

function switchTheme() {
  const system = systemDark.matches ? "dark" : "light";
  const wanted = (root.dataset.theme ?? system) === "dark" ? "light" : "dark";
  root.dataset.theme = wanted;
  dispatchEvent(new Event("themechange"));
  // Choosing the system's present theme clears the override, so the page follows the system again.
  if (wanted === system) localStorage.removeItem("theme");
  else localStorage.setItem("theme", wanted);
}

function closeMenus(except) {
  for (const menu of document.querySelectorAll(".menu[open]")) {
    if (!menu.contains(except)) menu.open = false;
  }
}

document.getElementById("theme").addEventListener("click", switchTheme);
systemDark.addEventListener("change", () => dispatchEvent(new Event("themechange")));

document.addEventListener("click", ({ target }) => {
  closeMenus(target);
  const button = target.closest("[data-copy]");
  if (button) copy(document.getElementById(button.dataset.copy).textContent);
});

document.addEventListener("keydown", ({ key }) => {
  if (key !== "Escape") return;
  document.querySelector(".menu[open]:focus-within summary")?.focus();
  closeMenus(null);
});

document.querySelector("[data-refusal]")?.focus();
