// Gives classes and stacked rows their colours, which are the CSS classes of theme.css.

import { link, narrowedTo, quoted } from "./choice.js";
import { html } from "./dom.js";

const HUES = 9;

/** A map from class name to colour, in the rules' order. Of many classes, only the largest are in it. */
export function paletteOf(classes, by) {
  const named = classes.filter((one) => one.name !== "other");
  const largest = new Set([...named].sort((a, b) => b[by] - a[by]).slice(0, HUES));
  const hues = named.filter((one) => largest.has(one)).map((one, index) => [one.name, `hue-${index}`]);
  return new Map([...hues, ["other", "hue-other"]]);
}

export const hueOf = (palette, name) => palette.get(name) ?? "hue-rest";
export const classSlice = (name) => `class ${quoted(name)}`;

/** With a slice, it is a link to that. */
export function swatch(hue, name, where = null) {
  const attributes = { class: `swatch ${hue}` };
  return where
    ? link(narrowedTo(where), { ...attributes, title: `Only ${where}` }, name)
    : html("span", attributes, name);
}
