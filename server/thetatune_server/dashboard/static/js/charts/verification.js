// A match's progress: an SPRT's log-likelihood ratio between its bounds, or else Elo with its interval.
// Its history is fetched once, when the chart becomes visible, and each live update adds a point.

import { Chart } from "../plotting/chart.js";
import { abbreviated, count, elo, parameterValue, signed } from "../plotting/numbers.js";
import { Extent, nearest } from "../plotting/ranges.js";

const MOST_POINTS = 800;

export class VerificationChart {
  #url;
  #host;
  #chart;
  #records;
  #observer = new IntersectionObserver((entries) => entries.at(-1).isIntersecting && this.#load(), {
    rootMargin: "400px",
  });

  constructor(runId) {
    this.#url = `/api/v1/runs/${runId}/verifications`;
  }

  get #panel() {
    return document.getElementById("verification");
  }

  update() {
    const host = this.#panel.querySelector(".chart");
    if (host !== this.#host) {
      this.#chart?.destroy();
      this.#observer.disconnect();
      [this.#host, this.#chart, this.#records] = [host, undefined, undefined];
    }
    if (this.#records) this.#addPresent();
    else if (host) this.#observer.observe(host);
  }

  async #load() {
    const host = this.#host;
    this.#observer.disconnect();
    const reply = await fetch(`${this.#url}/${this.#panel.dataset.id}/trace`).catch(() => undefined);
    const records = reply?.ok && (await reply.json());
    if (!records || host !== this.#host || this.#records) return; // the next update tries again
    this.#records = records;
    this.#chart = new Chart(host, { yLabel: (value) => signed(abbreviated(value)) });
    this.#addPresent();
  }

  #addPresent() {
    const present = JSON.parse(this.#panel.dataset.record);
    if (present.pairs > (this.#records.at(-1)?.pairs ?? 0)) this.#records.push(present);
    if (this.#records.length > MOST_POINTS) {
      const step = present.pairs / (MOST_POINTS / 2);
      const bin = (record) => record && Math.floor(record.pairs / step);
      this.#records = this.#records.filter((record, place, all) => bin(record) !== bin(all[place + 1]));
    }
    const records = this.#records;
    this.#host.dataset.pairs = records.at(-1)?.pairs ?? 0;
    const withElo = records.filter(({ pairs, repeats }) => pairs - repeats >= Number(this.#panel.dataset.fewest));
    if (present.sprt ? !records.length : !withElo.length) this.#chart.showMessage("Too few results to draw.");
    else this.#chart.show(present.sprt ? ratioScene(records) : eloScene(withElo));
  }
}

/** Draws an SPRT's two bounds, and zero. */
export function paintBounds(painter, lower, upper) {
  painter.horizontalLine(0, { tone: "strong-line" });
  for (const [bound, tone, words, side] of [
    [upper, "good", "passes", -1],
    [lower, "bad", "fails", 1],
  ]) {
    painter.horizontalLine(bound, { tone, dash: [5, 4] });
    const text = `${words} at ${signed(parameterValue(bound, 1))}`;
    const middle = painter.y(bound) + 10 * side * devicePixelRatio;
    painter.text(text, painter.box.left + 4 * devicePixelRatio, middle, tone);
  }
}

function ratioScene(records) {
  const { lower, upper } = records[0].sprt;
  const pairs = [0, ...records.map((record) => record.pairs)];
  const ratios = [0, ...records.map((record) => record.sprt.llr)];
  const extent = new Extent();
  [1.15 * lower, 1.15 * upper, ...ratios].forEach((value) => extent.add(value));
  return {
    x: [0, pairs.at(-1)],
    y: extent.range,
    paint(painter) {
      paintBounds(painter, lower, upper);
      painter.line(pairs, (index) => ratios[index], { tone: "accent", width: 2 });
      painter.dot(pairs.at(-1), ratios.at(-1), "accent");
    },
    describe(x) {
      const index = nearest(pairs, x);
      return [`LLR ${signed(parameterValue(ratios[index], 1))}`, `after ${count(pairs[index])} pairs`];
    },
  };
}

function eloScene(records) {
  const pairs = records.map((record) => record.pairs);
  const extent = new Extent();
  extent.add(0);
  for (const record of records.filter((record) => record.pairs >= pairs.at(-1) / 3)) {
    [record.elo_low, record.elo_high].forEach((value) => extent.add(value)); // the early intervals are too wide to fit
  }
  return {
    x: [0, pairs.at(-1)],
    y: extent.range,
    paint(painter) {
      painter.clipped(() => {
        painter.area(
          pairs,
          (index) => records[index].elo_low,
          (index) => records[index].elo_high,
          "probe",
        );
        painter.horizontalLine(0, { tone: "muted" });
        painter.line(pairs, (index) => records[index].elo, { tone: "accent", width: 2 });
      });
      painter.dot(pairs.at(-1), records.at(-1).elo, "accent");
    },
    describe(x) {
      const record = records[nearest(pairs, x)];
      return [
        `${elo(record.elo)} Elo`,
        `${elo(record.elo_low)} to ${elo(record.elo_high)}, after ${count(record.pairs)} pairs`,
      ];
    },
  };
}
