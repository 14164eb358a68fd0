// The chart of all trajectories on one scale, with the band of chance.

import { Chart } from "./chart.js";
import { count, figure, finely, signed } from "./numbers.js";
import { Layer } from "./pen.js";
import { Extent, nearest, visible } from "./ranges.js";

const LABEL_ROOM = 132;
const LABEL_HEIGHT = 15;
const WIDE = 640; // a narrower chart leaves the names to its legend
const REACH = 24; // how many pixels from a line the pointer may be

export class Trajectories {
  #host;
  #chart;
  #focus;
  #scale = "c_end";
  #crowd;
  #lines = [];
  #backdrop = new Layer(); // the grey lines, which are too many to draw anew at each move of the pointer
  #hovered;

  constructor(host, focus) {
    this.#host = host;
    this.#focus = focus;
    this.#chart = new Chart(host, {
      yLabel: (value) => (this.#scale === "range" ? `${signed(figure(100 * value))}%` : signed(figure(value))),
      margin: () => (this.#labelled ? LABEL_ROOM : 14),
      onZoom: (from, to) => focus.zoom(from, to),
    });
    host.addEventListener("click", ({ detail }) => detail === 1 && this.#toggleHovered());
    host.addEventListener("keydown", (event) => this.#press(event));
    host.addEventListener("blur", () => this.#stepTo(undefined));
  }

  set scale(name) {
    this.#scale = name;
    this.#draw();
  }

  /** `crowd` has every line that is drawn, and `details` some of them at a finer grain. */
  show(crowd, details) {
    this.#crowd = crowd;
    const lines = new Map(crowd.lines);
    for (const column of this.#focus.coloured) {
      if (details.lines.has(column)) lines.set(column, details.lines.get(column));
    }
    this.#lines = [...lines.values()];
    Object.assign(this.#host.dataset, { lines: lines.size, points: crowd.pairs.length, pairs: this.#end });
    this.#draw();
  }

  /** Draws one line over the others, or none. */
  highlight(column) {
    if (column === this.#hovered) return;
    this.#hovered = column;
    this.#host.classList.toggle("pointing", column !== undefined);
    this.#chart.repaint();
  }

  /** Multiplies the width of the range. It keeps to the run's end if it shows that, else to its middle. */
  zoomBy(factor) {
    const [from, to] = this.#range;
    const width = (to - from) * factor;
    if (width >= this.#end) this.#focus.zoom();
    else this.#showFrom(to >= this.#end ? to - width : (from + to - width) / 2, width);
  }

  get #end() {
    return this.#crowd?.pairs.at(-1) ?? 0;
  }

  get #range() {
    return this.#focus.range(this.#end);
  }

  get #labelled() {
    return this.#host.clientWidth > WIDE;
  }

  #showFrom(from, width) {
    const start = Math.min(Math.max(from, 0), this.#end - width);
    this.#focus.zoom(start, start + width);
  }

  #factor(line) {
    return this.#scale === "range" ? line.unit / (line.max - line.min || 1) : 1;
  }

  /** The band of the one line that is looked at, or else the typical one. */
  #band(columns) {
    const own = columns.length === 1 && this.#lines.find((line) => line.column === columns[0]);
    if (own?.band) return { pairs: own.pairs, at: (index) => own.band[index] * this.#factor(own) };
    const typical = this.#crowd.typicalBand[this.#scale];
    return { pairs: this.#crowd.pairs, at: (index) => typical[index] };
  }

  #draw() {
    if (!this.#crowd) return;
    if (!this.#end) return this.#chart.say("The trajectories appear with the first result.");
    const x = this.#range;
    const band = this.#band([...this.#focus.selected]);
    this.#host.dataset.range = x.map(Math.round).join("-");
    this.#backdrop.clear();
    this.#chart.show({
      x,
      y: this.#heights(x, band),
      paint: (pen) => this.#paint(pen, this.#hovered === undefined ? band : this.#band([this.#hovered])),
      describe: (...place) => this.#describe(...place),
      leave: () => this.#stepTo(undefined),
    });
  }

  /** The whole run is seen beside its start and its band. A zoom closes in on the lines that are looked at. */
  #heights(x, band) {
    const { zoomed, selected } = this.#focus;
    const extent = new Extent();
    for (const line of this.#lines) {
      if (zoomed && selected.size && !selected.has(line.column)) continue;
      const [[first, last], factor] = [visible(line.pairs, x), this.#factor(line)];
      for (let index = first; index <= last; index++) extent.add(line.travel[index] * factor);
    }
    if (!zoomed) [-1, 1].forEach((side) => extent.add(side * band.at(band.pairs.length - 1)));
    return extent.range;
  }

  #paint(pen, band) {
    const focus = this.#focus;
    const hovered = this.#lines.find((line) => line.column === this.#hovered);
    const coloured = this.#lines.filter((line) => focus.style(line.column));
    const trace = (line, style, using = pen) => {
      const factor = this.#factor(line);
      using.line(line.pairs, (index) => line.travel[index] * factor, style);
    };
    const alpha = Math.max(0.12, Math.min(0.7, 3 / Math.sqrt(this.#lines.length))) * (focus.selected.size ? 0.55 : 1);
    pen.clipped(() => {
      pen.area(band.pairs, (index) => -band.at(index), band.at, "chance");
      pen.level(0, { tone: "strong-line" });
      this.#backdrop.paint(pen, (behind) => {
        // One device pixel wide, which is many times quicker to draw than any other width.
        const style = { tone: "crowd", width: 1 / devicePixelRatio };
        for (const line of this.#lines.filter((line) => !focus.style(line.column))) {
          trace(line, { ...style, alpha: Math.abs(line.signal) > 1 ? Math.max(alpha, 0.6) : alpha }, behind);
        }
      });
      for (const side of [-1, 1]) {
        pen.line(band.pairs, (index) => side * band.at(index), { tone: "muted", width: 1, dash: [2, 3] });
      }
      for (const line of coloured) trace(line, { ...focus.style(line.column), width: 1.75, alpha: hovered ? 0.65 : 1 });
      if (hovered) trace(hovered, { tone: "ink", ...focus.style(hovered.column), width: 2.5 });
    });
    if (this.#labelled) this.#label(pen, coloured);
  }

  /** Names at the lines' right ends, pushed apart where they would overlap. */
  #label(pen, lines) {
    const { left, top, width, height } = pen.box;
    const gap = LABEL_HEIGHT * devicePixelRatio;
    const end = (line) => line.travel[nearest(line.pairs, this.#range[1])] * this.#factor(line);
    const labels = lines.map((line) => ({ line, y: pen.y(end(line)) })).sort((a, b) => a.y - b.y);
    labels.reduce((floor, label) => (label.y = Math.max(label.y, floor)) + gap, top);
    labels.reduceRight((ceiling, label) => (label.y = Math.min(label.y, ceiling)) - gap, top + height);
    for (const { line, y } of labels) {
      pen.text(line.name, left + width + 8 * devicePixelRatio, y, this.#focus.style(line.column).tone, LABEL_ROOM - 10);
    }
  }

  #describe(x, y, perPixel) {
    let best = { distance: REACH * perPixel };
    for (const line of this.#lines) {
      const index = nearest(line.pairs, x);
      const weight = this.#focus.style(line.column) ? 0.5 : 1;
      const distance = weight * Math.abs(line.travel[index] * this.#factor(line) - y);
      if (distance < best.distance) best = { distance, line, index };
    }
    queueMicrotask(() => this.highlight(best.line?.column)); // uPlot may be in the middle of drawing
    return best.line && about(best.line, best.index);
  }

  #toggleHovered() {
    if (this.#hovered !== undefined) this.#focus.toggle(this.#hovered);
  }

  #stepTo(line) {
    queueMicrotask(() => this.highlight(line?.column));
    if (!line) return this.#chart.explain();
    const index = nearest(line.pairs, this.#range[1]);
    this.#chart.explain(about(line, index), this.#range[1], line.travel[index] * this.#factor(line));
  }

  #step(direction) {
    const height = (line) => line.travel[nearest(line.pairs, this.#range[1])] * this.#factor(line);
    const downwards = this.#lines.toSorted((a, b) => height(b) - height(a));
    const place = downwards.findIndex((line) => line.column === this.#hovered);
    this.#stepTo(downwards.at((place < 0 ? Math.min(direction, 0) : place + direction) % downwards.length));
  }

  #press(event) {
    const [from, to] = this.#range;
    const pan = (direction) => this.#focus.zoomed && this.#showFrom(from + (direction * (to - from)) / 4, to - from);
    const action = {
      ArrowUp: () => this.#step(-1),
      ArrowDown: () => this.#step(1),
      ArrowLeft: () => pan(-1),
      ArrowRight: () => pan(1),
      "+": () => this.zoomBy(0.5),
      "=": () => this.zoomBy(0.5),
      "-": () => this.zoomBy(2),
      0: () => this.#focus.zoom(),
      Enter: () => this.#toggleHovered(),
      Escape: () => this.#focus.clear(),
    }[event.key];
    if (!action || !this.#end || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  }
}

function about(line, index) {
  const change = line.travel[index] * line.unit;
  return [
    line.name,
    `${finely(line.start + change, line.unit)} (${signed(finely(change, line.unit))}) after ${count(line.pairs[index])} pairs`,
    `Now ${(Math.floor(10 * Math.abs(line.signal)) / 10).toFixed(1)}× as far as chance explains`,
  ];
}
