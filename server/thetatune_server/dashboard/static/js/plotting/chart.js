// The base of every chart: a uPlot that fills its box and follows the theme, with a tooltip and an empty-state message.

import uPlot from "../../vendor/uplot/uPlot.esm.js";
import { element } from "../ui/dom.js";
import { abbreviated } from "./numbers.js";
import { FONT, Painter } from "./painter.js";
import { colour } from "./palette.js";

const WHOLE_STEPS = Array.from({ length: 10 }, (_, power) => [1, 2, 5].map((digit) => digit * 10 ** power)).flat();
const NO_DATA = [
  [0, 1],
  [0, 1],
]; // uPlot keeps the axes and the cursor, and a Painter draws the lines

export class Chart {
  #host;
  #plot;
  #scene;
  #tooltip = element("div", "tooltip");
  #note = element("p", "chart-note");
  #lifetime = new AbortController();
  #pointerInside = false;

  /**
   * `yLabel` formats a value for the y axis. `time` puts dates along x. `margin()` returns the right margin in pixels.
   * `onZoom(from, to)` enables zooming by dragging. A double click calls it with no arguments.
   */
  constructor(host, { yLabel = abbreviated, time = false, small = false, margin = () => 18, onZoom } = {}) {
    this.#host = host;
    const font = `${small ? 11 : 12}px ${FONT}`; // uPlot scales only whole sizes to the screen
    const axis = { font, stroke: () => colour("muted"), ticks: { show: false }, grid: { show: false }, gap: 6 };
    const pairs = { incrs: WHOLE_STEPS, values: (_, ticks) => ticks.map(abbreviated) };
    const options = {
      width: host.clientWidth,
      height: host.clientHeight,
      padding: [8, margin, 0, 0],
      legend: { show: false },
      series: [{}, { paths: () => null, points: { show: false } }],
      scales: {
        x: { time, range: () => this.#scene?.x ?? [0, 1] },
        y: { range: () => this.#scene?.y ?? [0, 1] },
      },
      axes: [
        { ...axis, size: 24, space: small ? 40 : 80, ...(time ? { values: clockTimes } : pairs) },
        {
          ...axis,
          space: small ? 26 : 40,
          grid: { stroke: () => colour("grid"), width: 1 },
          values: (_, ticks) => ticks.map((tick) => yLabel(tick)),
          size: (_, labels) => 12 + 7.5 * Math.max(3, ...(labels ?? []).map((label) => label.length)),
        },
      ],
      cursor: {
        y: false,
        points: { show: false },
        drag: { x: Boolean(onZoom), setScale: false, dist: 8 },
        bind: { dblclick: () => () => onZoom?.() },
      },
      hooks: {
        draw: [(plot) => this.#paint(plot)],
        setCursor: [({ cursor }) => this.#movePointer(cursor)],
        setSelect: [(plot) => zoomToSelection(plot, onZoom)],
      },
    };
    this.#plot = new uPlot(options, NO_DATA, host);
    this.#tooltip.hidden = this.#note.hidden = true;
    this.#tooltip.setAttribute("role", "status");
    host.append(this.#tooltip, this.#note);
    const sizes = new ResizeObserver(() => this.#fit());
    sizes.observe(host);
    this.#lifetime.signal.addEventListener("abort", () => sizes.disconnect());
    addEventListener("themechange", () => this.repaint(), { signal: this.#lifetime.signal });
  }

  /**
   * Draws a scene. `x` and `y` are its ranges, and `paint(painter)` draws it. `describe(x, y, yPerPixel)` returns the
   * tooltip's lines for the pointer's position. The optional `leave()` is called when the pointer leaves the chart.
   */
  show(scene) {
    this.#scene = scene;
    this.#note.hidden = true;
    this.#plot.root.hidden = false;
    this.#plot.setData(NO_DATA); // makes uPlot ask for the ranges again
  }

  repaint() {
    this.#plot.redraw();
  }

  showMessage(note) {
    this.#scene = undefined;
    this.#note.textContent = note;
    this.#note.hidden = false;
    this.#plot.root.hidden = true;
  }

  /** Shows these lines beside a point of the chart, the first in bold. Without arguments, hides the tooltip. */
  showTooltip(lines, x, y) {
    const tooltip = this.#tooltip;
    tooltip.hidden = !lines;
    if (!lines) return;
    const plot = this.#plot;
    tooltip.replaceChildren(...lines.map((line, place) => element(place ? "span" : "strong", "", line)));
    const left = plot.over.offsetLeft + plot.valToPos(x, "x");
    const fits = left + 14 + tooltip.offsetWidth < this.#host.clientWidth;
    tooltip.style.left = `${Math.max(0, fits ? left + 14 : left - 14 - tooltip.offsetWidth)}px`;
    tooltip.style.top = `${plot.over.offsetTop + plot.valToPos(y, "y") - tooltip.offsetHeight - 8}px`;
  }

  destroy() {
    this.#lifetime.abort();
    this.#plot.destroy();
  }

  #fit() {
    const [width, height] = [this.#host.clientWidth, this.#host.clientHeight];
    if (width && (width !== this.#plot.width || height !== this.#plot.height)) this.#plot.setSize({ width, height });
  }

  #paint(plot) {
    plot.ctx.save(); // uPlot remembers the styles that it last set
    this.#scene?.paint(new Painter(plot));
    plot.ctx.restore();
  }

  #movePointer({ left, top }) {
    const plot = this.#plot;
    if (!this.#scene) return;
    if (left >= 0) {
      const [x, y] = [plot.posToVal(left, "x"), plot.posToVal(top, "y")];
      this.showTooltip(this.#scene.describe(x, y, y - plot.posToVal(top + 1, "y")), x, y);
      this.#pointerInside = true;
    } else if (this.#pointerInside) {
      this.#pointerInside = false;
      this.#scene.leave?.();
      this.showTooltip();
    }
  }
}

function zoomToSelection(plot, onZoom) {
  const { left, width } = plot.select;
  if (width <= 0) return;
  plot.setSelect({ width: 0, height: 0 }, false);
  onZoom?.(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
}

function clockTimes(_, ticks, axis, space, step) {
  const clock = { hour: "2-digit", minute: "2-digit", hourCycle: "h23", second: step < 60 ? "2-digit" : undefined };
  const day = { day: "numeric", month: "short" };
  const style = step >= 86_400 ? day : step >= 6 * 3600 ? { weekday: "short", ...clock } : clock;
  return ticks.map((seconds) => (seconds % 1 ? "" : new Date(1000 * seconds).toLocaleString("en-GB", style)));
}
