// The stylesheet's colours, resolved for a canvas.

const known = new Map();

export function colour(name) {
  if (!known.has(name)) {
    const probe = document.body.appendChild(document.createElement("i"));
    probe.style.color = `var(--${name})`;
    known.set(name, getComputedStyle(probe).color);
    probe.remove();
  }
  return known.get(name);
}

addEventListener("themechange", () => known.clear());
