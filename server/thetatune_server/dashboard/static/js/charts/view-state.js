// The state that a run's charts share: the zoom, the selected parameters, and the colours of their lines.

const COLOURS = 7;
const MOST_SELECTED = 2 * COLOURS; // each colour is used twice: solid, then dashed
const NARROWEST = 4; // pairs

export class ViewState extends EventTarget {
  selected = new Set();
  #zoom;
  #slots = new Map();

  get zoomed() {
    return Boolean(this.#zoom);
  }

  /** The columns that have a colour. */
  get coloured() {
    return [...this.#slots.keys()];
  }

  /** The range of pairs to show, for a run that has played `end` pairs. */
  range(end) {
    return this.#zoom && this.#zoom[0] < end ? [this.#zoom[0], Math.min(this.#zoom[1], end)] : [0, Math.max(end, 1)];
  }

  /** Without a range, shows the whole run. */
  zoom(from, to) {
    this.#zoom = from === undefined ? undefined : [Math.max(from, 0), Math.max(to, from + NARROWEST)];
    this.dispatchEvent(new Event("zoom"));
  }

  toggle(column) {
    if (!this.selected.delete(column)) this.selected.add(column);
    if (this.selected.size > MOST_SELECTED) this.selected.delete([...this.selected][0]);
    this.dispatchEvent(new Event("select"));
  }

  clear() {
    this.selected.clear();
    this.dispatchEvent(new Event("select"));
  }

  /** Colours the selected lines, or else those with the highest `rank`. A line keeps its colour while it has one. */
  recolour(lines, rank) {
    const strength = (line) => rank(line) * (this.#slots.has(line.column) ? 1.2 : 1); // avoids flicker
    const leaders = [...lines].sort((a, b) => strength(b) - strength(a)).slice(0, COLOURS);
    const wanted = this.selected.size
      ? this.selected
      : new Set(leaders.map((line) => line.column).sort((a, b) => a - b));
    for (const [column, slot] of this.#slots) {
      if (!wanted.has(column) || (slot >= COLOURS && wanted.size <= COLOURS)) this.#slots.delete(column);
    }
    for (const column of wanted) {
      const taken = new Set(this.#slots.values());
      let slot = 0;
      while (taken.has(slot)) slot++;
      if (!this.#slots.has(column)) this.#slots.set(column, slot);
    }
  }

  /** How a coloured line is drawn. */
  style(column) {
    const slot = this.#slots.get(column);
    return slot === undefined ? undefined : { tone: `line-${slot % COLOURS}`, dash: slot < COLOURS ? [] : [3, 3] };
  }

  /** Makes a swatch look like the column's line. */
  paintSwatch(swatch, column) {
    const style = this.style(column);
    swatch.style.setProperty("--colour", style ? `var(--${style.tone})` : "transparent");
    swatch.classList.toggle("dashed", Boolean(style?.dash.length));
  }
}
