// Number formats for the charts.

const grouped = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 5 });

export const count = (number) => grouped.format(number);

export const significant = (number, digits = 9) => String(Number(number.toPrecision(digits))).replace("-", "−");

/** For an axis: 250k, 1.5M. */
export const abbreviated = (number) =>
  Math.abs(number) < 10_000 ? significant(number) : compact.format(number).replace("K", "k");

export const signed = (text) => (/^[0.]*$/.test(text) || text.startsWith("−") ? text : `+${text}`);

/** A parameter's value, to about a hundredth of its c_end (`unit`). */
export function parameterValue(value, unit) {
  const text = value.toFixed(Math.min(Math.max(2 - Math.floor(Math.log10(unit)), 1), 12));
  return text.replace("-", Number(text) ? "−" : "");
}

export const elo = (value) => signed(parameterValue(value, 10));
