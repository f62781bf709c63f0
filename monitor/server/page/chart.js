// Draws traffic per class over time, as stacked steps: a window's rate is a mean, so nothing is interpolated.

import { byId, html, show, svg } from "./dom.js";
import { clock, day, rate, sum } from "./numbers.js";
import { swatch } from "./palette.js";
import { attachReadout } from "./readout.js";
import { holes, layersOf, stepsOf, timed } from "./series.js";

const MARGIN = { left: 72, right: 4, top: 10, bottom: 28 };
const STEP_PIXELS = 3;
const LABEL_PIXELS = 70;
const TICK_SECONDS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200];
const DAY = 86400;

function multiples(step, from, to) {
  const first = Math.ceil(from / step);
  return Array.from({ length: Math.floor(to / step) - first + 1 }, (_, index) => (first + index) * step);
}

/** Round rates from zero to at least the peak. Bytes are round in bits. */
function rateTicks(peak, by) {
  const factor = by === "bytes" ? 8 : 1;
  const most = Math.max(peak * factor, 1);
  const power = 10 ** Math.floor(Math.log10(most / 5));
  const step = [1, 2, 2.5, 5, 10].map((digit) => digit * power).find((size) => 5 * size >= most) ?? 10 * power;
  return Array.from({ length: Math.ceil(most / step) + 1 }, (_, index) => (index * step) / factor);
}

function timeLabels({ x, start, end, left, right, bottom }) {
  const least = ((end - start) * LABEL_PIXELS) / (right - left);
  const step = TICK_SECONDS.find((seconds) => seconds >= least) ?? DAY * Math.ceil(least / DAY);
  const text = (time) => (step >= DAY ? day(time) : clock(time).slice(0, step < 60 ? 8 : 5));
  return multiples(step, start, end)
    .filter((time) => x(time) < right - 24)
    .map((time) => svg("text", { x: x(time), y: bottom + 23, "text-anchor": "middle" }, text(time)));
}

function rateLines(ticks, by, { y, left, right }) {
  return ticks.map((tick) => [
    svg("line", { class: "grid", x1: left, x2: right, y1: y(tick), y2: y(tick) }),
    svg("text", { x: left - 8, y: y(tick) + 4, "text-anchor": "end" }, tick ? rate(tick, by).replace(/\.0+(?!\d)/, "") : "0"),
  ]);
}

function band(steps, index, hue, { x, y }) {
  const boxes = steps.map(({ start, end, rates }) => {
    const below = sum(rates.slice(0, index));
    return `M${x(start)} ${y(below)}V${y(below + rates[index])}H${x(end)}V${y(below)}Z`;
  });
  return svg("path", { class: `band ${hue}`, d: boxes.join("") });
}

function hatching() {
  const tile = { id: "hatch", width: 6, height: 6, patternUnits: "userSpaceOnUse", patternTransform: "rotate(45)" };
  return svg("pattern", tile, svg("line", { class: "grid", x1: 3, x2: 3, y1: 0, y2: 6 }));
}

function frameOf(plot, steps, highest) {
  const [start, end] = [steps[0].start, steps.at(-1).end];
  const { left, top } = MARGIN;
  const [right, bottom] = [plot.clientWidth - MARGIN.right, plot.clientHeight - MARGIN.bottom];
  const x = (time) => Math.round(left + ((time - start) / (end - start)) * (right - left));
  const y = (value) => Math.round(10 * (bottom - (value / highest) * (bottom - top))) / 10;
  const across = (span) => ({ x: x(span.start), width: Math.max(x(span.end) - x(span.start), 1) });
  const column = (span) => ({ ...across(span), y: top, height: bottom - top });
  return { start, end, left, right, bottom, x, y, across, column };
}

export function showChart(windows, palette, by) {
  const plot = byId("plot");
  const layers = layersOf(windows, palette, by);
  const steps = stepsOf(timed(windows), layers, plot.clientWidth / STEP_PIXELS);
  const [unknown, incomplete] = [holes(steps), steps.filter((step) => step.incomplete)];
  const keys = layers.map(({ hue, name }) => swatch(hue, name));
  if (incomplete.length) keys.push(swatch("incomplete", "incomplete"));
  show("legend", keys.map((key) => html("li", {}, key)));
  if (!steps.length || !layers.length) {
    show("plot", html("p", { class: "empty" }, windows.length ? "No traffic in this range." : "No window has closed yet."));
    attachReadout(null);
    return;
  }
  const ticks = rateTicks(Math.max(...steps.map((step) => sum(step.rates))), by);
  const frame = frameOf(plot, steps, ticks.at(-1));
  const picture = [
    hatching(),
    rateLines(ticks, by, frame),
    timeLabels(frame),
    layers.map(({ hue }, index) => band(steps, index, hue, frame)),
    unknown.map((hole) => svg("rect", { class: "hole", fill: "url(#hatch)", ...frame.column(hole) })),
    incomplete.map((step) => svg("rect", { class: "incomplete", ...frame.across(step), y: frame.bottom + 3, height: 3 })),
    svg("rect", { id: "cursor" }),
  ];
  show("plot", svg("svg", { "aria-hidden": "true" }, picture));
  attachReadout({ spans: [...steps, ...unknown].sort((a, b) => a.start - b.start), layers, by, frame });
}
