// The names under the chart of trajectories. Each is a button that singles its line out.

import { element } from "./dom.js";
import { count } from "./numbers.js";

export class Legend {
  #host;
  #focus;
  #shown;

  constructor(host, focus) {
    this.#host = host;
    this.#focus = focus;
    host.addEventListener("click", ({ target }) => {
      const button = target.closest("button");
      if (button?.dataset.column) focus.toggle(Number(button.dataset.column));
      else if (button) focus.clear();
    });
  }

  /** `coloured` are lines, among `drawn` that the chart has of the run's `total`. */
  show(coloured, drawn, total) {
    const focus = this.#focus;
    const state = JSON.stringify([
      coloured.map(({ column }) => [column, focus.style(column)]),
      focus.selected.size,
      drawn,
    ]);
    if (state === this.#shown) return;
    this.#shown = state;
    const focused = this.#host.contains(document.activeElement) && document.activeElement;
    const items = coloured.map((line) => this.#button(line));
    if (drawn > coloured.length) {
      const others = `${count(drawn - coloured.length)} more`;
      const words = drawn < total ? `${others} that moved most, of ${count(total)}` : others;
      items.push(element("span", "rest", element("i", "swatch"), words));
    }
    if (focus.selected.size) items.push(element("button", "small", "Clear the selection"));
    this.#host.replaceChildren(...items);
    if (focused)
      (
        items.find((item) => item.dataset.column === focused.dataset.column && item.matches("button")) ?? items[0]
      ).focus();
  }

  #button({ column, name }) {
    const swatch = element("i", "swatch");
    this.#focus.paintSwatch(swatch, column);
    const button = element("button", "small quiet", swatch, element("span", "clipped", name));
    button.dataset.column = column;
    button.setAttribute("aria-pressed", this.#focus.selected.has(column));
    return button;
  }
}
