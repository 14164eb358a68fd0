// A tune's estimated gain over time, with what check games and verifications have measured.

import { count, elo } from "../plotting/numbers.js";
import { Extent, nearest, visible } from "../plotting/ranges.js";

const TONES = { check: "line-1", verification: "ink" };
const NEAR = 0.012; // of the chart's width: how near the pointer must be to a measurement to read it
const SETTLING = 0.1; // of the range: the intervals before this may be too wide to fit
const RELOAD_GROWTH = 1.05; // the server reads every check game, so they are fetched only when they have grown

/** The Elo that verifications at the tune's limit, and stretches of check games, have measured. */
export class Measurements {
  all = [];
  #url;
  #checks = [];
  #loaded = { pairs: 0 };

  constructor(runId) {
    this.#url = `/api/v1/runs/${runId}/checks`;
  }

  /** The arguments are the data attributes of the page's answers, and of its header. */
  async update({ verified, checked, fewest }, { purges }) {
    const pairs = Number(checked);
    if (pairs > RELOAD_GROWTH * this.#loaded.pairs || (this.#loaded.pairs && purges !== this.#loaded.purges)) {
      const reply = await fetch(this.#url);
      if (!reply.ok) throw new Error(reply.statusText, { cause: reply.status });
      this.#checks = (await reply.json())
        .filter((stretch) => stretch.pairs >= Number(fewest))
        .map((stretch) => ({
          ...stretch,
          kind: "check",
          games: 2 * stretch.pairs,
          pairs: Math.hypot(stretch.from_pairs, stretch.to_pairs) / Math.SQRT2, // half of its games came before this
        }));
      this.#loaded = { pairs, purges };
    }
    this.all = [...this.#checks, ...JSON.parse(verified).map((match) => ({ ...match, kind: "verification" }))];
  }
}

/** Each of `measured` has a `kind`, the tune's `pairs` at which it is drawn, its `games`, and an Elo with its ends. */
export function showGain(chart, history, measured, x) {
  // The estimate stays the same between fits, so the line goes through the fits, and on to the present.
  const estimates = history.pairs
    .map((pairs, index) => history.gain[index] && { ...history.gain[index], pairs })
    .filter((point, index, all) => point && (point.elo !== all[index - 1]?.elo || index === all.length - 1));
  const pairs = estimates.map((point) => point.pairs);
  const inView = (point) => x[0] <= point.pairs && point.pairs <= x[1];

  const extent = new Extent();
  extent.add(0);
  const [first, last] = visible(pairs, x);
  for (const point of [...estimates.slice(first, last + 1), ...measured.filter(inView)]) {
    extent.add(point.elo);
    if (point.kind || point.pairs >= SETTLING * x[1]) [point.elo_low, point.elo_high].forEach((end) => extent.add(end));
  }
  const series = (name) => (index) => estimates[index][name];
  chart.show({
    x,
    y: extent.range,
    paint(painter) {
      painter.clipped(() => {
        painter.area(pairs, series("elo_low"), series("elo_high"), "probe");
        painter.horizontalLine(0, { tone: "muted" });
        painter.line(pairs, series("elo"), { tone: "accent", width: 2 });
      });
      for (const point of measured.filter(inView)) {
        const tone = TONES[point.kind];
        painter.line([point.pairs, point.pairs], (end) => (end ? point.elo_high : point.elo_low), { tone });
        painter.dot(point.pairs, point.elo, tone);
      }
    },
    describe(at) {
      const close = measured.findLast((point) => Math.abs(point.pairs - at) < NEAR * (x[1] - x[0]));
      const point = close ?? estimates[nearest(pairs, at)];
      return [
        `${elo(point.elo)} Elo, ${close ? `measured in ${count(point.games)} ${point.kind} games` : "estimated"}`,
        `${elo(point.elo_low)} to ${elo(point.elo_high)}, after ${count(point.pairs)} pairs`,
      ];
    },
  });
}
