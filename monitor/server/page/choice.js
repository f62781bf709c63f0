// What the reader has chosen. It lives in the URL's fragment, so links and the back button work.

import { viewId } from "./names.js";

export const RANGES = new Map([["1m", 60], ["5m", 300], ["15m", 900], ["1h", 3600], ["6h", 21600], ["all", null]]);

const DEFAULTS = { view: "", range: "15m", router: "", top: "20" };

export function chosen() {
  const given = new URLSearchParams(location.hash.slice(1));
  const choice = Object.fromEntries(Object.entries(DEFAULTS).map(([name, usual]) => [name, given.get(name) ?? usual]));
  if (!RANGES.has(choice.range)) choice.range = DEFAULTS.range;
  if (!/^[1-9]\d{0,2}$/.test(choice.top)) choice.top = DEFAULTS.top;
  return choice;
}

/** The fragment for the present choice with some changes. */
export function linkTo(changes) {
  const unusual = Object.entries({ ...chosen(), ...changes }).filter(([name, value]) => value !== DEFAULTS[name]);
  return `#${new URLSearchParams(unusual)}`;
}

export function chosenView(views, id) {
  return views.find((view) => viewId(view) === id) ?? views[0];
}
