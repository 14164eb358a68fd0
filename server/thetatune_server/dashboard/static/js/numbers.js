// Numbers, as the charts write them.

const grouped = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 5 });

export const count = (number) => grouped.format(number);

export const figure = (number, digits = 9) => String(Number(number.toPrecision(digits))).replace("-", "−");

/** For an axis: 250k, 1.5M. */
export const short = (number) =>
  Math.abs(number) < 10_000 ? figure(number) : compact.format(number).replace("K", "k");

export const signed = (text) => (/^[0.]*$/.test(text) || text.startsWith("−") ? text : `+${text}`);

/** A parameter's value, to about a hundredth of its probe. */
export function finely(value, unit) {
  return value.toFixed(Math.min(Math.max(2 - Math.floor(Math.log10(unit)), 1), 12)).replace("-", "−");
}
