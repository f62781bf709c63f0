// Says what the chart shows under the pointer, or at the step that the arrow keys reached.

import { byId, html, show } from "./dom.js";
import { period, rate, sum } from "./numbers.js";
import { swatch } from "./palette.js";
import { shortfalls } from "./shortfalls.js";

const CLEARANCE = 12;

let chart = null;
let pointedTime = null;

const pointedIndex = () => chart.spans.findIndex((span) => span.end > pointedTime);
const line = (name, value) => html("p", { class: "pair" }, name, html("b", {}, value));

function describe({ rates, windows }) {
  if (!rates) return html("p", {}, "No report covers this time.");
  const { layers, by } = chart;
  const fleet = windows.map((window) => window.fleet).find((one) => one?.missing.length);
  const remarks = shortfalls(windows);
  if (fleet) remarks.unshift(`${fleet.reported} of ${fleet.expected} routers`);
  return [
    layers.map(({ hue, name }, index) => line(swatch(hue, name), rate(rates[index], by))).reverse(),
    line("total", rate(sum(rates), by)),
    remarks.map((text) => html("p", { class: "warn" }, text)),
    windows.at(-1).open && html("p", { class: "muted" }, "This window is still open."),
  ];
}

function draw() {
  const [box, cursor] = [byId("readout"), byId("cursor")];
  const span = chart && pointedTime !== null ? chart.spans[pointedIndex()] : undefined;
  box.hidden = !span;
  cursor?.setAttribute("width", 0);
  if (!span) return;
  const column = chart.frame.column(span);
  for (const [name, value] of Object.entries(column)) cursor.setAttribute(name, value);
  show("readout", html("p", { class: "muted" }, period(span.start, span.end)), describe(span));
  const after = column.x + column.width + CLEARANCE;
  const fits = after + box.offsetWidth <= chart.frame.right;
  box.style.left = `${fits ? after : Math.max(column.x - CLEARANCE - box.offsetWidth, 0)}px`;
}

function pointAt(index) {
  const span = chart.spans[Math.min(Math.max(index, 0), chart.spans.length - 1)];
  pointedTime = (span.start + span.end) / 2;
  draw();
}

function follow(event) {
  if (!chart) return;
  const x = event.clientX - byId("chart").getBoundingClientRect().left;
  pointAt(chart.spans.findLastIndex((span) => chart.frame.x(span.start) <= x));
}

function step(event) {
  if (event.key === "Escape") dismiss();
  if (!chart || event.altKey || event.metaKey) return;
  const now = pointedTime === null ? chart.spans.length : pointedIndex();
  const next = { ArrowLeft: now - 1, ArrowRight: now + 1, Home: 0, End: Infinity }[event.key];
  if (next === undefined) return;
  event.preventDefault();
  pointAt(next);
}

function dismiss() {
  pointedTime = null;
  draw();
}

/** Called after each drawing of the chart, with null if it is empty. */
export function attachReadout(drawn) {
  chart = drawn;
  draw();
}

const pointerleave = (event) => event.pointerType === "mouse" && dismiss();
const listeners = { pointermove: follow, pointerdown: follow, pointerleave, keydown: step, blur: dismiss };
for (const [type, listener] of Object.entries(listeners)) byId("chart").addEventListener(type, listener);
