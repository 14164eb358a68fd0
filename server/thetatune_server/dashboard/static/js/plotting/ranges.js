// Finds points in a series, and computes axis ranges.

/** The index of the value nearest to x, among ascending values. */
export function nearest(values, x) {
  let [low, high] = [0, values.length - 1];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (values[middle] < x) low = middle;
    else high = middle;
  }
  return x - values[low] <= values[high] - x ? low : high;
}

/** Tracks the lowest and highest value added. `range` adds padding around them. */
export class Extent {
  low = Infinity;
  high = -Infinity;

  add(value) {
    if (value < this.low) this.low = value;
    if (value > this.high) this.high = value;
  }

  get range() {
    if (this.low > this.high) return [-1, 1];
    const padding = Math.max(0.06 * (this.high - this.low) || 1, 1e-9 * Math.abs(this.high));
    return [this.low - padding, this.high + padding];
  }
}

/** The indices of the points that a range of x shows, plus one beyond each end. */
export function visible(xs, [from, to]) {
  const [first, last] = [nearest(xs, from), nearest(xs, to)];
  return [xs[first] > from ? Math.max(first - 1, 0) : first, xs[last] < to ? Math.min(last + 1, xs.length - 1) : last];
}
