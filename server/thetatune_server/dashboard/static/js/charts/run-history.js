// Keeps the histories that a run's charts draw up to date.

import { ParameterHistory } from "./parameter-history.js";

export class RunHistory {
  /** Every line of the large chart. */
  overview;
  #details;
  #total;
  #purges;
  #chosenAt = 0; // the pairs played when the server chose the overview's lines
  #queue = Promise.resolve();

  constructor(url, total) {
    [this.overview, this.#details, this.#total] = [new ParameterHistory(url), new ParameterHistory(url), total];
  }

  /** The lines of the table and of the selection, with their probes. */
  get details() {
    return this.overview.detailed ? this.overview : this.#details;
  }

  /** Updates to the run's `pairs` and `purges`, and loads the details of these columns. Calls run one at a time. */
  update(run, columns) {
    const done = this.#queue.then(() => this.#update(run, columns));
    this.#queue = done.catch(() => {});
    return done;
  }

  async #update({ pairs, purges }, columns) {
    const { overview } = this;
    const rebuilt = purges !== this.#purges;
    const partial = overview.lines.size < this.#total;
    if (rebuilt || (partial && pairs > 2 * this.#chosenAt)) {
      await overview.load();
      this.#chosenAt = overview.pairs.at(-1);
    } else if (overview.pairs.at(-1) < pairs) {
      await overview.extend(partial ? [...overview.lines.keys()] : []);
    }
    const details = this.#details;
    if (rebuilt) details.lines.clear();
    this.#purges = purges;
    if (overview.detailed || !columns.length) return;
    if (columns.some((column) => !details.lines.has(column))) await details.load(columns);
    else if (details.pairs.at(-1) < pairs) await details.extend([...details.lines.keys()]);
  }
}
