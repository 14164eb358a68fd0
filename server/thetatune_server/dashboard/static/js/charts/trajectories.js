// The chart of all trajectories on one scale, with the band of chance.

import { Chart } from "../plotting/chart.js";
import { count, parameterValue, signed, significant } from "../plotting/numbers.js";
import { CachedLayer } from "../plotting/painter.js";
import { Extent, nearest, visible } from "../plotting/ranges.js";

const LABEL_ROOM = 132;
const LABEL_HEIGHT = 15;
const WIDE = 640; // a narrower chart leaves the names to its legend
const HOVER_DISTANCE = 24; // how many pixels from a line the pointer may be
const NO_BAND = { pairs: [], at: () => 0 };
const Y_LABELS = {
  chance: (value) => `${signed(significant(value))}${value ? "×" : ""}`,
  c_end: (value) => signed(significant(value)),
  range: (value) => `${signed(significant(100 * value))}%`,
};

export class Trajectories {
  #host;
  #chart;
  #view;
  #scale = "chance";
  #overview;
  #lines = [];
  #backdrop = new CachedLayer(); // the grey lines, which are too many to redraw whenever the pointer moves
  #hovered;

  constructor(host, view) {
    this.#host = host;
    this.#view = view;
    this.#chart = new Chart(host, {
      yLabel: (value) => Y_LABELS[this.#scale](value),
      margin: () => (this.#labelled ? LABEL_ROOM : 14),
      onZoom: (from, to) => view.zoom(from, to),
    });
    host.addEventListener("click", ({ detail }) => detail === 1 && this.#toggleHovered());
    host.addEventListener("keydown", (event) => this.#onKey(event));
    host.addEventListener("blur", () => this.#stepTo(undefined));
  }

  set scale(name) {
    this.#scale = name;
    this.#draw();
  }

  /** `overview` has every line that is drawn, and `details` has some of them with more points. */
  show(overview, details) {
    this.#overview = overview;
    const lines = new Map(overview.lines);
    for (const column of this.#view.coloured) {
      if (details.lines.has(column)) lines.set(column, details.lines.get(column));
    }
    this.#lines = [...lines.values()];
    Object.assign(this.#host.dataset, { lines: lines.size, points: overview.pairs.length, pairs: this.#end });
    this.#draw();
  }

  /** Draws one line over the others, or none. */
  highlight(column) {
    if (column === this.#hovered) return;
    this.#hovered = column;
    this.#host.classList.toggle("pointing", column !== undefined);
    this.#chart.repaint();
  }

  /** Multiplies the width of the range. The run's end stays in view if it was; otherwise the centre stays fixed. */
  zoomBy(factor) {
    const [from, to] = this.#range;
    const width = (to - from) * factor;
    if (width >= this.#end) this.#view.zoom();
    else this.#showFrom(to >= this.#end ? to - width : (from + to - width) / 2, width);
  }

  get #end() {
    return this.#overview?.pairs.at(-1) ?? 0;
  }

  get #range() {
    return this.#view.range(this.#end);
  }

  get #labelled() {
    return this.#host.clientWidth > WIDE;
  }

  #showFrom(from, width) {
    const start = Math.min(Math.max(from, 0), this.#end - width);
    this.#view.zoom(start, start + width);
  }

  /** Converts multiples of a line's c_end to the chosen scale, at one of its points. */
  #factor(line, index) {
    if (this.#scale === "chance") return line.band[index] && 1 / line.band[index];
    return this.#scale === "range" ? line.unit / (line.max - line.min || 1) : 1;
  }

  #height(line, index) {
    return line.change[index] * this.#factor(line, index);
  }

  #heightAtRight(line) {
    return this.#height(line, nearest(line.pairs, this.#range[1]));
  }

  /** The band that the verdicts use. Against chance, all lines share it. On other scales, it is one line's own. */
  #band(columns) {
    if (this.#scale === "chance") return { pairs: [0, this.#end], at: () => 1 };
    const own = columns.length === 1 && this.#lines.find((line) => line.column === columns[0]);
    return own ? { pairs: own.pairs, at: (index) => own.band[index] * this.#factor(own, index) } : NO_BAND;
  }

  #draw() {
    if (!this.#overview) return;
    if (!this.#end) return this.#chart.showMessage("The trajectories appear with the first result.");
    const x = this.#range;
    const band = this.#band([...this.#view.selected]);
    this.#host.dataset.range = x.map(Math.round).join("-");
    this.#backdrop.clear();
    this.#chart.show({
      x,
      y: this.#yRange(x, band),
      paint: (painter) => this.#paint(painter, this.#hovered === undefined ? band : this.#band([this.#hovered])),
      describe: (...place) => this.#describe(...place),
      leave: () => this.#stepTo(undefined),
    });
  }

  /** The y range. Unzoomed, it includes the start and the band. Zoomed, it fits the selected lines, or else all. */
  #yRange(x, band) {
    const { zoomed, selected } = this.#view;
    const extent = new Extent();
    for (const line of this.#lines) {
      if (zoomed && selected.size && !selected.has(line.column)) continue;
      const [first, last] = visible(line.pairs, x);
      for (let index = first; index <= last; index++) extent.add(this.#height(line, index));
    }
    if (!zoomed) [-1, 1].forEach((side) => extent.add(side * band.at(band.pairs.length - 1)));
    return extent.range;
  }

  #paint(painter, band) {
    const view = this.#view;
    const hovered = this.#lines.find((line) => line.column === this.#hovered);
    const coloured = this.#lines.filter((line) => view.style(line.column));
    const trace = (line, style, using = painter) => using.line(line.pairs, (index) => this.#height(line, index), style);
    const alpha = Math.max(0.12, Math.min(0.7, 3 / Math.sqrt(this.#lines.length))) * (view.selected.size ? 0.55 : 1);
    painter.clipped(() => {
      painter.area(band.pairs, (index) => -band.at(index), band.at, "chance");
      painter.horizontalLine(0, { tone: "strong-line" });
      this.#backdrop.paint(painter, (behind) => {
        // One device pixel wide, which is many times quicker to draw than any other width.
        const style = { tone: "grey-line", width: 1 / devicePixelRatio };
        for (const line of this.#lines.filter((line) => !view.style(line.column))) {
          trace(line, { ...style, alpha: Math.abs(line.signal) > 1 ? Math.max(alpha, 0.6) : alpha }, behind);
        }
      });
      for (const side of [-1, 1]) {
        painter.line(band.pairs, (index) => side * band.at(index), { tone: "muted", width: 1, dash: [2, 3] });
      }
      for (const line of coloured) trace(line, { ...view.style(line.column), width: 1.75, alpha: hovered ? 0.65 : 1 });
      if (hovered) trace(hovered, { tone: "ink", ...view.style(hovered.column), width: 2.5 });
    });
    if (this.#labelled) this.#label(painter, coloured);
  }

  /** Names at the lines' right ends, pushed apart where they would overlap. */
  #label(painter, lines) {
    const { left, top, width, height } = painter.box;
    const gap = LABEL_HEIGHT * devicePixelRatio;
    const labels = lines.map((line) => ({ line, y: painter.y(this.#heightAtRight(line)) })).sort((a, b) => a.y - b.y);
    labels.reduce((floor, label) => (label.y = Math.max(label.y, floor)) + gap, top);
    labels.reduceRight((ceiling, label) => (label.y = Math.min(label.y, ceiling)) - gap, top + height);
    for (const { line, y } of labels) {
      const { tone } = this.#view.style(line.column);
      painter.text(line.name, left + width + 8 * devicePixelRatio, y, tone, LABEL_ROOM - 10);
    }
  }

  #describe(x, y, perPixel) {
    let best = { distance: HOVER_DISTANCE * perPixel };
    for (const line of this.#lines) {
      const index = nearest(line.pairs, x);
      const weight = this.#view.style(line.column) ? 0.5 : 1;
      const distance = weight * Math.abs(this.#height(line, index) - y);
      if (distance < best.distance) best = { distance, line, index };
    }
    queueMicrotask(() => this.highlight(best.line?.column)); // uPlot may be in the middle of drawing
    return best.line && tooltipLines(best.line, best.index);
  }

  #toggleHovered() {
    if (this.#hovered !== undefined) this.#view.toggle(this.#hovered);
  }

  #stepTo(line) {
    queueMicrotask(() => this.highlight(line?.column));
    if (!line) return this.#chart.showTooltip();
    const index = nearest(line.pairs, this.#range[1]);
    this.#chart.showTooltip(tooltipLines(line, index), this.#range[1], this.#height(line, index));
  }

  #step(direction) {
    const downwards = this.#lines.toSorted((a, b) => this.#heightAtRight(b) - this.#heightAtRight(a));
    const place = downwards.findIndex((line) => line.column === this.#hovered);
    this.#stepTo(downwards.at((place < 0 ? Math.min(direction, 0) : place + direction) % downwards.length));
  }

  #onKey(event) {
    const [from, to] = this.#range;
    const pan = (direction) => this.#view.zoomed && this.#showFrom(from + (direction * (to - from)) / 4, to - from);
    const action = {
      ArrowUp: () => this.#step(-1),
      ArrowDown: () => this.#step(1),
      ArrowLeft: () => pan(-1),
      ArrowRight: () => pan(1),
      "+": () => this.zoomBy(0.5),
      "=": () => this.zoomBy(0.5),
      "-": () => this.zoomBy(2),
      0: () => this.#view.zoom(),
      Enter: () => this.#toggleHovered(),
      Escape: () => this.#view.clear(),
    }[event.key];
    if (!action || !this.#end || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  }
}

function tooltipLines(line, index) {
  const moved = line.change[index] * line.unit;
  const format = (value) => parameterValue(value, line.unit);
  return [
    line.name,
    `${format(line.start + moved)} (${signed(format(moved))}) after ${count(line.pairs[index])} pairs`,
    `Now ${(Math.floor(10 * Math.abs(line.signal)) / 10).toFixed(1)}× as far as chance explains`,
    ...(line.share === undefined ? [] : [`About ${Math.round(100 * line.share)}% of the gain`]),
  ];
}
