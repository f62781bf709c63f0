// What the reader has chosen. It lives in the URL's fragment, so links and the back button work.

import { html } from "./dom.js";
import { DAY, inUtc, parseTime } from "./times.js";

export const RANGES = ["now", "5m", "15m", "1h", "6h", "24h", "7d", "30d", "1y", "all"];

const UNIT_SECONDS = { s: 1, m: 60, h: 3600, d: DAY, w: 7 * DAY, y: 365 * DAY };
// Each name has its default, and the form of its other values.
const FIELDS = {
  view: ["", /./],
  by: ["", /^(bytes|packets|peers)$/],
  range: ["15m", /^(now|all|[1-9]\d{0,3}[smhdwy])$/],
  from: ["", /./],
  to: ["", /./],
  tz: ["utc", /^(utc|local)$/],
  router: ["", /./],
  stack: ["class", /^(class|rows)$/],
  top: ["20", /^[1-9]\d{0,2}$/],
};

export const quoted = (name) => `"${name.replace(/["\\]/g, "\\$&")}"`;
export const hasPeers = (view) => /^(src|dst|host)(\/[\d,/]+)?$/.test(view);

/** The link's fields, where those that are wrong have their defaults and are named in `mistakes`. */
function fields() {
  const given = new URLSearchParams(location.hash.slice(1));
  const found = { where: given.getAll("where").filter((term) => term.trim()), mistakes: [] };
  for (const [name, [usual, form]] of Object.entries(FIELDS)) {
    const text = given.get(name) || usual;
    const value = ["by", "range", "tz", "stack"].includes(name) ? text.toLowerCase() : text;
    const isTime = name === "from" || name === "to";
    const isGood = value === usual || (isTime ? parseTime(value, "utc") >= 0 : form.test(value));
    found[name] = isGood ? value : usual;
    if (!isGood) found.mistakes.push(`${name}=${text}`);
  }
  for (const name of new Set(given.keys())) if (!(name in FIELDS || name === "where")) found.mistakes.push(name);
  // A class's own view is that of flows within the class.
  const [view, ...ownClass] = (found.view || (found.by === "peers" ? "src" : "")).split("@");
  if (ownClass.length) found.where.push(`class ${quoted(ownClass.join("@"))}`);
  return {
    ...found,
    view: view
      .trim()
      .toLowerCase()
      .replace(/\s*\+\s*|\s+/g, "+"),
  };
}

/** `and` and `or` bind alike and from the left, so only a later term with an `or` needs brackets. */
export function sliceOf(terms) {
  return terms.map((term, index) => (index && /\bor\b|\|/i.test(term) ? `(${term})` : term)).join(" and ");
}

/** The fields, with the whole `slice`, the range's `seconds`, and its `start` and `end` where they are fixed. */
export function chosen() {
  const own = fields();
  const seconds = parseInt(own.range, 10) * UNIT_SECONDS[own.range.at(-1)] || null;
  const [from, end] = [own.from, own.to].map((text) => (text ? parseTime(text, own.tz) : null));
  const start = from ?? (end !== null && seconds ? Math.max(end - seconds, 0) : null);
  const isFixed = start !== null || end !== null;
  const range = isFixed ? "" : own.range;
  return { ...own, range, slice: sliceOf(own.where), seconds: isFixed ? null : seconds, start, end };
}

/** The fragment for the present choice with some changes. */
export function linkTo(changes) {
  const next = { ...fields(), ...changes };
  if (next.by === "peers" && !hasPeers(next.view)) Object.assign(next, changes.by ? { view: "src" } : { by: "" });
  const unusual = Object.keys(FIELDS).filter((name) => next[name] !== FIELDS[name][0]);
  const pairs = [...unusual.map((name) => [name, next[name]]), ...next.where.map((term) => ["where", term])];
  return `#${new URLSearchParams(pairs)}`.replace(/%3A/g, ":").replace(/%2F/g, "/");
}

export const go = (changes) => location.assign(linkTo(changes));

// These three give changes, for `linkTo`, `go` and `link`.
export const during = ({ start, end }) => ({ range: FIELDS.range[0], from: inUtc(Math.max(start, 0)), to: inUtc(end) });
export const lately = (range) => ({ range, from: "", to: "" });
export const narrowedTo = (term) => ({ where: [...new Set([...fields().where, term])] });

export function link(changes, attributes, ...children) {
  return html(
    "a",
    { href: linkTo(changes), "data-key": JSON.stringify(changes), draggable: "false", ...attributes },
    children,
  );
}
