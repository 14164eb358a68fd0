// One line at the bottom of the window, which screen readers announce.

const line = document.getElementById("toast");
let timer;

/** Shows the text for some seconds, or until the next call. */
export function toast(text, seconds = 2.5) {
  clearTimeout(timer);
  line.textContent = text;
  if (Number.isFinite(seconds)) timer = setTimeout(() => (line.textContent = ""), 1000 * seconds);
}
