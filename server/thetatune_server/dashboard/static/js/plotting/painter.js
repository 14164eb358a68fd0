// Draws on a uPlot's canvas in the units of its scales. Unlike uPlot's series, lines needn't share x values.

import { colour } from "./palette.js";

export const FONT = getComputedStyle(document.body).fontFamily;

export class Painter {
  constructor({ ctx, bbox, scales }) {
    this.context = ctx;
    this.box = bbox;
    this.scales = scales;
    const [across, up] = [bbox.width / (scales.x.max - scales.x.min), bbox.height / (scales.y.max - scales.y.min)];
    this.x = (value) => bbox.left + (value - scales.x.min) * across;
    this.y = (value) => bbox.top + (scales.y.max - value) * up;
  }

  /** `y` gives the height at each index of `xs`. */
  line(xs, y, { tone, width = 1.5, dash = [], alpha = 1 }) {
    const { context } = this;
    context.beginPath();
    for (let index = 0; index < xs.length; index++) context.lineTo(this.x(xs[index]), this.y(y(index)));
    context.strokeStyle = colour(tone);
    context.lineWidth = width * devicePixelRatio;
    context.lineJoin = "round";
    context.globalAlpha = alpha;
    context.setLineDash(dash.map((length) => length * devicePixelRatio));
    context.stroke();
    context.globalAlpha = 1;
  }

  area(xs, low, high, tone) {
    const { context } = this;
    context.beginPath();
    for (let index = 0; index < xs.length; index++) context.lineTo(this.x(xs[index]), this.y(high(index)));
    for (let index = xs.length - 1; index >= 0; index--) context.lineTo(this.x(xs[index]), this.y(low(index)));
    context.fillStyle = colour(tone);
    context.fill();
  }

  /** A horizontal line across the whole chart. */
  horizontalLine(value, style) {
    const { context, box } = this;
    const y = Math.round(this.y(value)) + 0.5;
    context.beginPath();
    context.moveTo(box.left, y);
    context.lineTo(box.left + box.width, y);
    context.strokeStyle = colour(style.tone);
    context.lineWidth = devicePixelRatio;
    context.setLineDash((style.dash ?? []).map((length) => length * devicePixelRatio));
    context.stroke();
  }

  dot(x, y, tone) {
    const { context } = this;
    context.beginPath();
    context.arc(this.x(x), this.y(y), 3.5 * devicePixelRatio, 0, 2 * Math.PI);
    context.fillStyle = colour(tone);
    context.fill();
  }

  /** Draws text at a position in canvas pixels, truncated to `room` CSS pixels. */
  text(words, left, middle, tone, room = Infinity) {
    const { context } = this;
    Object.assign(context, { font: `${12 * devicePixelRatio}px ${FONT}`, textAlign: "left", textBaseline: "middle" });
    let letters = [...words];
    while (letters.length > 2 && context.measureText(letters.join("")).width > room * devicePixelRatio) {
      letters = [...letters.slice(0, -2), "…"];
    }
    context.fillStyle = colour(tone);
    context.fillText(letters.join(""), left, middle);
  }

  /** Calls `draw`, and clips its drawing to the plot area. */
  clipped(draw) {
    const { context, box } = this;
    const slack = 2 * devicePixelRatio;
    context.save();
    context.beginPath();
    context.rect(box.left, box.top - slack, box.width + 1, box.height + 2 * slack);
    context.clip();
    draw();
    context.restore();
  }
}

/** An offscreen drawing that is reused until it is cleared, or the chart's size or theme changes. */
export class CachedLayer {
  #canvas = document.createElement("canvas");
  #drawnFor;

  clear() {
    this.#drawnFor = undefined;
  }

  paint({ context, box, scales }, draw) {
    const conditions = JSON.stringify([box, colour("ink")]);
    if (conditions !== this.#drawnFor) {
      this.#drawnFor = conditions;
      Object.assign(this.#canvas, { width: context.canvas.width, height: context.canvas.height }); // also wipes it
      draw(new Painter({ ctx: this.#canvas.getContext("2d"), bbox: box, scales }));
    }
    context.drawImage(this.#canvas, 0, 0);
  }
}
