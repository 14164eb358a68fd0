// A screen's log-likelihood ratios between their bounds, a line for each change. The table gives names and outcomes.

import { Chart } from "../plotting/chart.js";
import { abbreviated, count, parameterValue, signed } from "../plotting/numbers.js";
import { nearest } from "../plotting/ranges.js";
import { paintBounds } from "./verification.js";

const TONES = { passed: "good", failed: "bad" };
const FEW_LINES = 24;

export class RatiosChart {
  #url;
  #host;
  #chart;
  #shown; // the state of the run that has been drawn, or is being fetched
  #chosen;

  constructor(host, runId) {
    this.#url = `/live/runs/${runId}/curves`;
    this.#host = host;
    this.#chart = new Chart(host, { yLabel: (value) => signed(abbreviated(value)) });
  }

  async update(state) {
    if (state === this.#shown) return;
    this.#shown = state;
    const reply = await fetch(this.#url).catch(() => undefined);
    const curves = reply?.ok && (await reply.json());
    if (state !== this.#shown) return;
    if (!curves) this.#shown = undefined; // the next update tries again
    else if (!curves.pairs.at(-1)) this.#chart.showMessage("No results yet.");
    else this.#chart.show(this.#scene(curves));
    this.#host.dataset.pairs = curves ? curves.pairs.at(-1) : 0;
  }

  singleOut(line) {
    if (line === this.#chosen) return;
    this.#chosen = line;
    this.#chart.repaint();
  }

  #scene({ pairs, llr }) {
    const [lower, upper] = [Number(this.#host.dataset.lower), Number(this.#host.dataset.upper)];
    const lines = [...document.querySelectorAll(".changes tbody tr")].map(({ dataset }, place) => {
      const tone = TONES[dataset.outcome];
      const ratios = llr[place];
      const end = tone ? ratios.findLastIndex((ratio) => ratio !== ratios.at(-1)) + 2 : ratios.length; // where it was decided
      const at = (index) => Math.min(Math.max(ratios[index], 1.15 * lower), 1.15 * upper);
      return { place, name: dataset.name, tone: tone ?? "accent", ratios, at, pairs: pairs.slice(0, end) };
    });
    const draw = (painter, line, style) => {
      painter.line(line.pairs, line.at, { tone: line.tone, ...style });
      if (style.alpha === 1) painter.dot(line.pairs.at(-1), line.at(line.pairs.length - 1), line.tone);
    };
    return {
      x: [0, pairs.at(-1)],
      y: [1.3 * lower, 1.3 * upper],
      paint: (painter) => {
        const chosen = lines[this.#chosen];
        paintBounds(painter, lower, upper);
        for (const line of lines) draw(painter, line, { alpha: chosen ? 0.2 : lines.length > FEW_LINES ? 0.5 : 1 });
        if (chosen) draw(painter, chosen, { alpha: 1, width: 2.5 });
      },
      describe: (x, y) => {
        const index = nearest(pairs, x);
        const distance = (line) => (index < line.pairs.length ? Math.abs(line.at(index) - y) : Infinity);
        const line = lines.reduce((best, other) => (distance(other) < distance(best) ? other : best));
        this.singleOut(line.place);
        return [line.name, `LLR ${signed(parameterValue(line.ratios[index], 1))} after ${count(pairs[index])} pairs`];
      },
      leave: () => this.singleOut(undefined),
    };
  }
}
