// A small chart for each parameter in the table, in its own units. Only those in sight are drawn.

import { Chart } from "./chart.js";
import { count, finely } from "./numbers.js";
import { Extent, nearest, visible } from "./ranges.js";

export class SmallCharts {
  #focus;
  #curves;
  #charts = new Map(); // by host; there is no chart until the host comes into sight
  #inSight = new Set();
  #watcher = new IntersectionObserver((entries) => entries.forEach((entry) => this.#seen(entry)), {
    rootMargin: "300px",
  });

  constructor(focus) {
    this.#focus = focus;
  }

  show(curves) {
    this.#curves = curves;
    for (const [host, chart] of this.#charts) {
      if (host.isConnected) continue;
      chart?.destroy();
      this.#watcher.unobserve(host);
      this.#charts.delete(host);
      this.#inSight.delete(host);
    }
    for (const host of document.querySelectorAll("[data-chart]")) {
      if (this.#charts.has(host)) continue;
      this.#charts.set(host, undefined);
      this.#watcher.observe(host);
    }
    this.#inSight.forEach((host) => this.#draw(host));
  }

  #seen({ target, isIntersecting }) {
    if (!isIntersecting) return this.#inSight.delete(target);
    this.#inSight.add(target);
    this.#draw(target);
  }

  #draw(host) {
    const line = this.#curves.lines.get(Number(host.dataset.chart));
    if (!line?.band) return;
    const chart =
      this.#charts.get(host) ?? new Chart(host, { small: true, onZoom: (...range) => this.#focus.zoom(...range) });
    this.#charts.set(host, chart);
    if (line.pairs.length < 2) chart.say("No results yet");
    else chart.show(picture(line, this.#focus.range(line.pairs.at(-1))));
  }
}

function picture(line, x) {
  const { pairs, travel, probe, band, unit } = line;
  const own = (units) => Math.min(Math.max(line.start + units * unit, line.min), line.max);
  const value = (index) => own(travel[index]);
  const [minus, plus] = [-1, 1].map((side) => (index) => own(travel[index] + side * probe[index]));
  const chance = [-1, 1].map((side) => (index) => own(side * band[index]));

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
    paint: (pen) =>
      pen.clipped(() => {
        pen.area(pairs, ...chance, "chance");
        pen.area(pairs, minus, plus, "probe");
        for (const edge of chance) pen.line(pairs, edge, { tone: "crowd", width: 1, dash: [1, 2] });
        for (const bound of [line.min, line.max]) pen.level(bound, { tone: "warn", dash: [5, 4] });
        pen.line(pairs, value, { tone: "accent" });
      }),
    describe(at) {
      const index = nearest(pairs, at);
      return [
        `${finely(value(index), unit)} after ${count(pairs[index])} pairs`,
        `θ± ${finely(minus(index), unit)} to ${finely(plus(index), unit)}`,
      ];
    },
  };
}
