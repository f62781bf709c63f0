// Points at the chart's steps, and chooses a range among them, by mouse, touch or keyboard.

import { during, go } from "./choice.js";
import { byId } from "./dom.js";
import { showReadout } from "./readout.js";

const PAGE_STEPS = 10;

let chart = null;
// These are times, so that they stay put when the chart is drawn anew. The range is from the anchor to the pointer.
let pointed = null;
let anchor = null;

const within = (index) => Math.min(Math.max(index, 0), chart.spans.length - 1);
const indexAt = (time) => within(chart.spans.findLastIndex((span) => span.start <= time));

function selection() {
  if (!chart || pointed === null) return [];
  const ends = [anchor ?? pointed, pointed].map(indexAt);
  return chart.spans.slice(Math.min(...ends), Math.max(...ends) + 1);
}

function pointAt(index) {
  const span = chart.spans[within(index)];
  pointed = (span.start + span.end) / 2;
}

const draw = () => showReadout(chart, selection());

function dismiss() {
  pointed = anchor = null;
  draw();
}

function choose() {
  const spans = selection();
  dismiss();
  if (spans.some((span) => span.rates)) go(during({ start: spans[0].start, end: spans.at(-1).end }));
}

function follow(event) {
  if (!chart) return;
  const x = event.clientX - byId("chart").getBoundingClientRect().left;
  pointAt(chart.spans.findLastIndex((span) => chart.frame.x(span.start) <= x));
  draw();
}

function press(event) {
  if (!chart || event.button || event.target.closest("a")) return;
  byId("chart").setPointerCapture(event.pointerId);
  anchor = null;
  follow(event);
  anchor = pointed;
}

function onKey(event) {
  if (event.key === "Escape") dismiss();
  if (!chart || event.altKey || event.metaKey) return;
  if (event.key === "Enter") choose();
  const now = pointed === null ? chart.spans.length : indexAt(pointed);
  const moves = {
    ArrowLeft: -1,
    ArrowRight: 1,
    PageUp: -PAGE_STEPS,
    PageDown: PAGE_STEPS,
    Home: -Infinity,
    End: Infinity,
  };
  if (!(event.key in moves)) return;
  event.preventDefault();
  anchor = event.shiftKey ? (anchor ?? pointed) : null;
  pointAt(now + moves[event.key]);
  draw();
}

/** Called after each drawing of the chart, with null if it is empty. */
export function attachPointing(drawn) {
  chart = drawn;
  draw();
}

const isPressed = (event) => byId("chart").hasPointerCapture(event.pointerId);
const listeners = {
  pointerdown: press,
  pointermove: (event) => (isPressed(event) || anchor === null) && follow(event),
  pointerup: (event) => isPressed(event) && anchor !== null && choose(),
  pointercancel: dismiss,
  pointerleave: (event) => event.pointerType === "mouse" && anchor === null && dismiss(),
  keydown: onKey,
  blur: dismiss,
};
for (const [type, listener] of Object.entries(listeners)) byId("chart").addEventListener(type, listener);
