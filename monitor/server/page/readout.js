// Says what the chart shows at the steps that are pointed at.

import { byId, html, show } from "./dom.js";
import { someOf } from "./names.js";
import { marked, rate, sum } from "./numbers.js";
import { swatch } from "./palette.js";
import { lengthOf, overlaps } from "./series.js";
import { missingRouters, shortfalls } from "./shortfalls.js";
import { period } from "./times.js";

const CLEARANCE = 12;
const MOST_MARKS = 3;

const line = (name, value) => html("p", { class: "pair" }, name, html("b", {}, value));

function describe({ layers, by, marks, hasTotal }, steps) {
  if (!steps.length) return html("p", {}, "No report covers this time.");
  const windows = steps.map((step) => step.window);
  const exact = windows.every((window) => window.matched?.exact ?? window.totals_exact);
  const meanOf = (index) => sum(steps.map((step) => step.rates[index] * lengthOf([step]))) / lengthOf(steps);
  const missing = missingRouters(windows);
  const remarks = [missing.length > 0 && `Without ${someOf(missing)}.`, ...shortfalls(windows)].filter(Boolean);
  const met = marks.filter((mark) => steps.some((step) => overlaps(mark, step))).slice(0, MOST_MARKS);
  return [
    layers
      .filter(({ index }) => meanOf(index))
      .map(({ hue, name, index }) => line(swatch(hue, name), marked(rate(meanOf(index), by), exact)))
      .reverse(),
    hasTotal && line("total", marked(rate(sum(layers.map(({ index }) => meanOf(index))), by), exact)),
    remarks.map((text) => html("p", { class: "warn" }, text)),
    steps.at(-1).isOpen && html("p", { class: "muted" }, "This window is still open."),
    met.map(({ kind, label, text }) =>
      html("p", { class: "said" }, html("span", { class: `badge ${kind}` }, label), " ", text),
    ),
  ];
}

/** `spans` are neighbouring steps and holes. With none, nothing is pointed at. */
export function showReadout(chart, spans) {
  const [box, cursor] = [byId("readout"), byId("cursor")];
  box.hidden = cursor.hidden = !spans.length;
  if (!spans.length) return;
  const whole = { start: spans[0].start, end: spans.at(-1).end };
  const { x, y, width, height } = chart.frame.column(whole);
  Object.assign(cursor.style, { left: `${x}px`, top: `${y}px`, width: `${width}px`, height: `${height}px` });
  show(
    "readout",
    html("p", { class: "muted" }, period(whole.start, whole.end)),
    describe(
      chart,
      spans.filter((span) => span.rates),
    ),
  );
  const after = x + width + CLEARANCE;
  const fits = after + box.offsetWidth <= chart.frame.right;
  box.style.left = `${fits ? after : Math.max(x - CLEARANCE - box.offsetWidth, 0)}px`;
}
