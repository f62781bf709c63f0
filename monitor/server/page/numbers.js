// Numbers and lengths of time as text, rounded as in the printed tables.

export const sum = (values) => values.reduce((total, value) => total + value, 0);
export const grouped = (count) => count.toLocaleString("en-US");
export const counted = (count, noun) => `${grouped(count)} ${noun}${count === 1 ? "" : "s"}`;

const threeDigits = (value) => Number(value.toPrecision(3));

/** Three digits and a decimal prefix: 1.23 MB, 45.6 kbit/s, 7.89M. */
export function scaled(value, unit = "") {
  let prefix = "";
  for (const larger of "kMGTPE") {
    if (value < 999.5) break;
    [value, prefix] = [value / 1000, larger];
  }
  const digits = prefix ? Math.max(value, 1).toPrecision(3) : threeDigits(value);
  return unit ? `${digits} ${prefix}${unit}` : `${digits}${prefix}`;
}

export const shortCount = (count) => (count < 1e6 ? grouped(count) : scaled(count));
export const marked = (figure, exact) => (exact ? figure : `~${figure}`);
export const amount = (size, by) => (by === "bytes" ? scaled(size, "B") : counted(size, by.slice(0, -1)));

export function rate(perSecond, by) {
  const [value, unit] = by === "bytes" ? [8 * perSecond, "bit/s"] : [perSecond, "pkt/s"];
  if (value > 0 && value < 0.01) return `<0.01 ${unit}`;
  return by === "bytes" ? scaled(value, unit) : `${scaled(value)} ${unit}`;
}

export function share(part, whole) {
  const percent = whole ? (100 * part) / whole : 0;
  if (percent > 0 && percent < 0.05) return "<0.1%";
  return percent >= 99.95 ? "100%" : `${percent.toFixed(1)}%`;
}

/** The larger side of an interval, as a percentage of the estimate that is never understated. */
export function error(size, low, high) {
  const tenths = Math.ceil((1000 * Math.max(high - size, size - low)) / Math.max(size, 1));
  if (tenths >= 9990) return ">999%";
  return tenths < 100 ? `±${(Math.max(tenths, 1) / 10).toFixed(1)}%` : `±${Math.ceil(tenths / 10)}%`;
}

/** Where the estimate says little, it is what is certain, with a plus. */
export function peersText({ peers, peers_low: low, peers_high: high }) {
  return high > 2 * peers ? `${shortCount(low)}+` : marked(shortCount(peers), low === high);
}

export function duration(seconds) {
  if (seconds < 59.95) return `${threeDigits(seconds)} s`;
  const whole = Math.round(seconds);
  const parts = [
    [whole / 86400, "d"],
    [(whole / 3600) % 24, "h"],
    [(whole / 60) % 60, "min"],
    [whole % 60, "s"],
  ];
  const first = parts.findIndex(([count]) => count >= 1);
  const shown = parts.slice(first, first + 2).filter(([count]) => count >= 1);
  return shown.map(([count, unit]) => `${Math.floor(count)} ${unit}`).join(" ");
}
