// Draws a series as stacked steps. A step's rate is a mean, so nothing is interpolated.

import { sentence } from "./api.js";
import { timeAxis } from "./axis.js";
import { linkTo } from "./choice.js";
import { byId, html, message, show, svg } from "./dom.js";
import { viewNoun } from "./names.js";
import { duration, rate, sum } from "./numbers.js";
import { swatch } from "./palette.js";
import { attachPointing } from "./pointing.js";
import { holes, lengthOf, overlaps } from "./series.js";

const MARGIN = { left: 76, right: 4, top: 8, bottom: 38 };
const LANE_PIXELS = 20;
const BADGE_PIXELS = 16;

/** Round rates from zero to at least the peak. Bytes are round in bits. */
function rateTicks(peak, by) {
  const factor = by === "bytes" ? 8 : 1;
  const most = Math.max(peak * factor, 1);
  const power = 10 ** Math.floor(Math.log10(most / 5));
  const step = [1, 2, 2.5, 5, 10].map((digit) => digit * power).find((size) => 5 * size >= most) ?? 10 * power;
  return Array.from({ length: Math.ceil(most / step) + 1 }, (_, index) => (index * step) / factor);
}

function timeLabels({ x, ticks, cuts, bottom }) {
  const label = (at, below, text) => svg("text", { x: at, y: bottom + below, "text-anchor": "middle" }, text);
  const isClear = ({ time }) =>
    cuts.every((cut) => x(time) < cut.left - 8 || x(time) > cut.right + 8 || cut.right - cut.left > 60);
  return [
    ticks.filter(isClear).map(({ time, text, date }) => [label(x(time), 21, text), date && label(x(time), 34, date)]),
    cuts.map((cut) => cut.right - cut.left > 60 && label((cut.left + cut.right) / 2, -8, duration(lengthOf([cut])))),
  ];
}

function rateLines(ticks, by, { y, left, right }) {
  return ticks.map((tick) => [
    svg("line", { class: "grid", x1: left, x2: right, y1: y(tick), y2: y(tick) }),
    svg(
      "text",
      { x: left - 8, y: y(tick) + 4, "text-anchor": "end" },
      tick ? rate(tick, by).replace(/\.0+(?!\d)/, "") : "0",
    ),
  ]);
}

function band(steps, index, hue, { across, y }) {
  const boxes = steps
    .filter((step) => step.rates[index])
    .map((step) => {
      const [below, { x, width }] = [sum(step.rates.slice(0, index)), across(step)];
      return `M${x} ${y(below)}V${y(below + step.rates[index])}h${width}V${y(below)}Z`;
    });
  return svg("path", { class: `band ${hue}`, d: boxes.join("") });
}

function hatching() {
  const tile = { id: "hatch", width: 6, height: 6, patternUnits: "userSpaceOnUse", patternTransform: "rotate(45)" };
  return svg("pattern", tile, svg("line", { class: "grid", x1: 3, x2: 3, y1: 0, y2: 6 }));
}

/** One kind of marks in a row above the chart. A badge that would cover another is left out. */
function lane(marks, top, { across, right }) {
  const badges = [];
  return marks.map((mark) => {
    const { x, width } = across(mark);
    const at = Math.min(x, right - BADGE_PIXELS);
    const hasRoom = badges.every((other) => Math.abs(other - at) >= BADGE_PIXELS);
    if (hasRoom) badges.push(at);
    return svg(
      "a",
      { class: `mark ${mark.kind}`, href: linkTo(mark.changes), tabindex: -1 },
      svg("title", {}, mark.text),
      svg("rect", { x, width, y: top + 6, height: 4, rx: 2 }),
      hasRoom && svg("rect", { x: at, y: top, width: BADGE_PIXELS, height: BADGE_PIXELS, rx: 4 }),
      hasRoom && svg("text", { x: at + BADGE_PIXELS / 2, y: top + 12, "text-anchor": "middle" }, mark.label),
    );
  });
}

function frameOf(plot, span, unknown, highest, lanes) {
  const [left, top] = [MARGIN.left, MARGIN.top + lanes * LANE_PIXELS];
  const [right, bottom] = [plot.clientWidth - MARGIN.right, plot.clientHeight - MARGIN.bottom];
  const axis = timeAxis(span, unknown, left, right);
  const y = (value) => Math.round(10 * (bottom - (value / highest) * (bottom - top))) / 10;
  const across = ({ start, end }) => ({
    x: axis.x(start),
    width: Math.max(Number((axis.x(end) - axis.x(start)).toFixed(1)), 1),
  });
  const column = (own) => ({ ...across(own), y: top, height: bottom - top });
  return { ...axis, left, right, bottom, y, across, column };
}

function showEmpty(words) {
  show("plot", message(words));
  attachPointing(null);
}

/** The time around a fixed range is veiled. `covered` is the time that the rest of the page is about. */
export function showChart(series, covered, choice, marks, failure) {
  const { steps = [], span, by, key } = series ?? {};
  const used = (series?.layers ?? [])
    .map((layer, index) => ({ ...layer, index }))
    .filter(({ index }) => steps.some((step) => step.rates[index]));
  const incomplete = steps.filter((step) => step.incomplete);
  const keys = [
    ...used.map(({ hue, name, where }) => swatch(hue, name, where)),
    incomplete.length > 0 && swatch("incomplete", "incomplete"),
  ];
  show("chart-title", `${choice.slice ? "The slice" : "Traffic"} by ${key ? `top ${viewNoun(key)}` : "class"}`);
  show(
    "legend",
    keys.filter(Boolean).map((one) => html("li", {}, one)),
  );
  if (failure && !series) return showEmpty(sentence("No chart", failure));
  if (!used.length)
    return showEmpty(series ? `No traffic ${choice.slice ? "of this slice was seen " : ""}in this range.` : "");

  const unknown = holes(steps, span);
  const shown = marks.filter((mark) => overlaps(mark, span));
  const lanes = ["alert", "event"]
    .map((kind) => shown.filter((mark) => mark.kind === kind))
    .filter((own) => own.length);
  const ticks = rateTicks(Math.max(...steps.map((step) => sum(step.rates))), by);
  const frame = frameOf(byId("plot"), span, unknown, ticks.at(-1), lanes.length);
  const outside = choice.range || !covered ? [] : holes([covered], span);
  const picture = [
    hatching(),
    rateLines(ticks, by, frame),
    used.map(({ hue, index }) => band(steps, index, hue, frame)),
    unknown.map((hole) => svg("rect", { class: "hole", fill: "url(#hatch)", ...frame.column(hole) })),
    outside.map((own) => svg("rect", { class: "veil", ...frame.column(own) })),
    outside.length > 0 && svg("rect", { class: "range", ...frame.column(covered) }),
    incomplete.map((step) =>
      svg("rect", { class: "incomplete", ...frame.across(step), y: frame.bottom + 3, height: 3 }),
    ),
    timeLabels(frame),
    lanes.map((own, index) => lane(own, index * LANE_PIXELS, frame)),
  ];
  show("plot", svg("svg", { "aria-hidden": "true" }, picture));
  const spans = [...steps, ...unknown].sort((a, b) => a.start - b.start);
  attachPointing({ spans, layers: used, by, frame, marks: shown, hasTotal: !series.isOverlapping });
}
