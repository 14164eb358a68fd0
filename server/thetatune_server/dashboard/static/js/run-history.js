// Keeps the curves that a run's page needs in step with the run.

import { Curves } from "./curves.js";

export class RunHistory {
  /** Every line of the large chart. */
  crowd;
  #details;
  #total;
  #purges;
  #chosenAt = 0; // the pairs played when the server chose the crowd
  #queue = Promise.resolve();

  constructor(url, total) {
    [this.crowd, this.#details, this.#total] = [new Curves(url), new Curves(url), total];
  }

  /** The lines of the table and of the selection, with their probes and bands. */
  get details() {
    return this.crowd.detailed ? this.crowd : this.#details;
  }

  /** Catches up with `pairs` and `purges`, and gets the details of these columns. Calls take turns. */
  follow(run, columns) {
    const turn = this.#queue.then(() => this.#follow(run, columns));
    this.#queue = turn.catch(() => {});
    return turn;
  }

  async #follow({ pairs, purges }, columns) {
    const { crowd } = this;
    const rebuilt = purges !== this.#purges;
    const partial = crowd.lines.size < this.#total;
    if (rebuilt || (partial && pairs > 2 * this.#chosenAt)) {
      await crowd.load();
      this.#chosenAt = crowd.pairs.at(-1);
    } else if (crowd.pairs.at(-1) < pairs) {
      await crowd.extend(partial ? [...crowd.lines.keys()] : []);
    }
    const details = this.#details;
    if (rebuilt) details.lines.clear();
    this.#purges = purges;
    if (crowd.detailed || !columns.length) return;
    if (columns.some((column) => !details.lines.has(column))) await details.load(columns);
    else if (details.pairs.at(-1) < pairs) await details.extend([...details.lines.keys()]);
  }
}
