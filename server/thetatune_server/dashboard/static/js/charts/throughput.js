// Games a minute over time, from the times at which the history's points were reached.

import { count, significant } from "../plotting/numbers.js";
import { nearest } from "../plotting/ranges.js";

const MOST_BINS = 40;
const REPORTS_PER_BIN = 4; // results arrive in reports, and a bin with fewer would be noisy

export function showThroughput(chart, history) {
  // Drop the last point. It is the present, and its time keeps advancing during a verification.
  const [pairs, times] = [history.pairs.slice(0, -1), history.times.slice(0, -1)];
  const bins = Math.min(MOST_BINS, Math.floor(new Set(times).size / REPORTS_PER_BIN));
  const [start, end] = [times[0], times.at(-1)];
  if (bins < 2 || end <= start) return chart.showMessage("This appears after a few reports.");

  const edges = Array.from({ length: bins + 1 }, (_, place) => start + ((end - start) * place) / bins);
  const played = edges.map((time) => pairsAt(pairs, times, time));
  const rates = played.slice(1).map((done, bin) => (120 * (done - played[bin]) * bins) / (end - start));
  const steps = rates.flatMap((_, bin) => [edges[bin], edges[bin + 1]]);
  const rate = (index) => rates[index >> 1];
  chart.show({
    x: [start, end],
    y: [0, 1.15 * Math.max(...rates)],
    paint(painter) {
      painter.area(steps, () => 0, rate, "probe");
      painter.line(steps, rate, { tone: "accent" });
    },
    describe(time) {
      const games = rates[nearest(edges.slice(0, -1), time - (end - start) / bins / 2)];
      return [
        `${games < 10 ? significant(games, 2) : count(games)} games a minute`,
        new Date(1000 * time).toLocaleString("en-GB"),
      ];
    },
  });
}

function pairsAt(pairs, times, time) {
  const after = times.findIndex((reached) => reached > time);
  if (after <= 0) return after ? pairs.at(-1) : 0;
  const share = (time - times[after - 1]) / (times[after] - times[after - 1]);
  return pairs[after - 1] + share * (pairs[after] - pairs[after - 1]);
}
