// A small chart for each parameter in the table, in its own units. Only visible charts are drawn.

import { Chart } from "../plotting/chart.js";
import { count, parameterValue } from "../plotting/numbers.js";
import { Extent, nearest, visible } from "../plotting/ranges.js";

export class SmallCharts {
  #view;
  #history;
  #charts = new Map(); // by host element; undefined until the host is first visible
  #visibleHosts = new Set();
  #observer = new IntersectionObserver((entries) => entries.forEach((entry) => this.#onIntersection(entry)), {
    rootMargin: "300px",
  });

  constructor(view) {
    this.#view = view;
  }

  show(history) {
    this.#history = history;
    for (const [host, chart] of this.#charts) {
      if (host.isConnected) continue;
      chart?.destroy();
      this.#observer.unobserve(host);
      this.#charts.delete(host);
      this.#visibleHosts.delete(host);
    }
    for (const host of document.querySelectorAll("[data-chart]")) {
      if (this.#charts.has(host)) continue;
      this.#charts.set(host, undefined);
      this.#observer.observe(host);
    }
    this.#visibleHosts.forEach((host) => this.#draw(host));
  }

  #onIntersection({ target, isIntersecting }) {
    if (!isIntersecting) return this.#visibleHosts.delete(target);
    this.#visibleHosts.add(target);
    this.#draw(target);
  }

  #draw(host) {
    const line = this.#history.lines.get(Number(host.dataset.chart));
    if (!line?.probe) return;
    const chart =
      this.#charts.get(host) ?? new Chart(host, { small: true, onZoom: (...range) => this.#view.zoom(...range) });
    this.#charts.set(host, chart);
    if (line.pairs.length < 2) chart.showMessage("No results yet");
    else chart.show(scene(line, this.#view.range(line.pairs.at(-1))));
  }
}

function scene(line, x) {
  const { pairs, change, probe, band, unit } = line;
  const toValue = (units) => Math.min(Math.max(line.start + units * unit, line.min), line.max);
  const value = (index) => toValue(change[index]);
  const [minus, plus] = [-1, 1].map((side) => (index) => toValue(change[index] + side * probe[index]));
  const chance = [-1, 1].map((side) => (index) => toValue(side * band[index]));

  const extent = new Extent();
  const [first, last] = visible(pairs, x);
  for (let index = first; index <= last; index++) {
    for (const curve of [minus, plus, ...chance]) extent.add(curve(index));
  }
  const reach = extent.high - extent.low; // a bound further off than this would flatten the curve
  if (extent.low - line.min < reach) extent.add(line.min);
  if (line.max - extent.high < reach) extent.add(line.max);

  return {
    x,
    y: extent.range,
    paint: (painter) =>
      painter.clipped(() => {
        painter.area(pairs, ...chance, "chance");
        painter.area(pairs, minus, plus, "probe");
        for (const edge of chance) painter.line(pairs, edge, { tone: "grey-line", width: 1, dash: [1, 2] });
        for (const bound of [line.min, line.max]) painter.horizontalLine(bound, { tone: "warn", dash: [5, 4] });
        painter.line(pairs, value, { tone: "accent" });
      }),
    describe(at) {
      const index = nearest(pairs, at);
      return [
        `${parameterValue(value(index), unit)} after ${count(pairs[index])} pairs`,
        `θ± ${parameterValue(minus(index), unit)} to ${parameterValue(plus(index), unit)}`,
      ];
    },
  };
}
