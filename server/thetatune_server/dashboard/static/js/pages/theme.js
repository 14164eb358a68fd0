// Applies the chosen theme. It is a classic script, so that it runs before the first paint.

try {
  const chosen = localStorage.getItem("theme");
  if (chosen) document.documentElement.dataset.theme = chosen;
} catch {
  // Storage is blocked, and the system's theme applies.
}
