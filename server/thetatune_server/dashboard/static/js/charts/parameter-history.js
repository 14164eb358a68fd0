// The history of a set of parameters. After the first request, only new points are fetched.

const SERIES = ["change", "probe", "band"];

export class ParameterHistory {
  /** Maps a parameter's column to its settings, its present `signal` and `share`, and its SERIES in its `unit`. */
  lines = new Map();
  pairs = [];
  times = [];
  /** The estimated gain at each point, or null. */
  gain = [];
  #url;

  constructor(url) {
    this.#url = url;
  }

  /** Whether the lines have their probes. */
  get detailed() {
    return [...this.lines.values()].some((line) => line.probe);
  }

  /** Loads the whole history of these columns. With none, the server chooses them. */
  async load(columns = []) {
    const reply = await this.#fetch(columns, 0);
    this.lines = new Map(reply.parameters.map((parameter) => [parameter.column, parameter]));
    this.#append(reply, []);
  }

  /** Fetches the new points. `columns` must list the loaded lines, or be empty if the whole run is loaded. */
  async extend(columns = []) {
    const stored = this.pairs.slice(0, -1); // the last point was the present
    const reply = await this.#fetch(columns, (stored.at(-1) ?? -1) + 1);
    this.#append(
      reply,
      [...stored.keys()].filter((index) => stored[index] % reply.every === 0),
    );
  }

  async #fetch(columns, since) {
    const reply = await fetch(`${this.#url}?${new URLSearchParams({ columns, since })}`);
    if (!reply.ok) throw new Error(reply.statusText, { cause: reply.status });
    return reply.json();
  }

  #append(reply, kept) {
    const joined = (old, fresh) => (kept.length ? kept.map((index) => old[index]).concat(fresh) : fresh);
    this.pairs = joined(this.pairs, reply.pairs);
    this.times = joined(this.times, reply.times);
    this.gain = joined(this.gain, reply.gain);
    [...this.lines.values()].forEach((line, place) => {
      line.signal = reply.signal[place];
      line.share = reply.share?.[place];
      line.pairs = this.pairs;
      for (const name of SERIES) {
        if (reply[name]) line[name] = joined(line[name], reply[name][place]);
      }
    });
  }
}
