// The names under the chart of trajectories. Each is a button that selects its line.

import { count } from "../plotting/numbers.js";
import { element } from "../ui/dom.js";

export class Legend {
  #host;
  #view;
  #shown;

  constructor(host, view) {
    this.#host = host;
    this.#view = view;
    host.addEventListener("click", ({ target }) => {
      const button = target.closest("button");
      if (button?.dataset.column) view.toggle(Number(button.dataset.column));
      else if (button) view.clear();
    });
  }

  /** Lists the `coloured` lines. The chart has `drawn` lines, and the run has `total` parameters. */
  show(coloured, drawn, total) {
    const view = this.#view;
    const state = JSON.stringify([
      coloured.map(({ column }) => [column, view.style(column)]),
      view.selected.size,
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
    if (view.selected.size) items.push(element("button", "small", "Clear the selection"));
    this.#host.replaceChildren(...items);
    if (focused)
      (
        items.find((item) => item.dataset.column === focused.dataset.column && item.matches("button")) ?? items[0]
      ).focus();
  }

  #button({ column, name }) {
    const swatch = element("i", "swatch");
    this.#view.paintSwatch(swatch, column);
    const button = element("button", "small quiet", swatch, element("span", "clipped", name));
    button.dataset.column = column;
    button.setAttribute("aria-pressed", this.#view.selected.has(column));
    return button;
  }
}
