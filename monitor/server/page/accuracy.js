// Each class's accuracy, and the gap between the best and the worst.

import { html, percent, show, svg, table } from "./dom.js";
import { shortCount, sum } from "./numbers.js";
import { hueOf, swatch } from "./palette.js";

const AWAKE_FLOWS = 16; // a class with fewer keeps spare columns, and so widens the gap

function meter(accuracy, hue) {
  const part = (kind, width) => svg("rect", { class: kind, y: 4, height: 6, rx: 3, width });
  return svg("svg", { class: `bar ${hue}`, "aria-hidden": "true" }, part("track", "100%"), part(null, percent(accuracy)));
}

function cells({ name, flows, accuracy, reserved }, hue) {
  return {
    class: swatch(hue, name),
    flows: flows === null ? "" : shortCount(flows),
    size: accuracy !== null && meter(accuracy, hue),
    accuracy: accuracy === null ? "unknown" : `${reserved ? "*" : ""}${accuracy.toFixed(2)}`,
  };
}

/** Distinct flows do not add up over windows, so this is their mean in one. Null where routers overlap. */
function flowsPerWindow(name, windows) {
  const counts = windows.map((window) => window.classes.find((one) => one.name === name)?.flows);
  const known = counts.filter((count) => count > 0);
  return known.length ? Math.round(sum(known) / known.length) : null;
}

export function showAccuracy({ total, windows }, palette) {
  const classes = total.classes
    .filter((one) => one.packets)
    .map((one) => ({ ...one, flows: flowsPerWindow(one.name, windows) }));
  const busy = classes.filter((one) => one.flows >= AWAKE_FLOWS && one.accuracy !== null).map((one) => one.accuracy);
  const remarks = ["A flow's true size over its estimate: 1 is perfect."];
  if (busy.length > 1 && busy.length < classes.length) {
    remarks.push(`The gap among busy classes is ${(Math.max(...busy) - Math.min(...busy)).toFixed(2)}.`);
  }
  if (classes.some((one) => one.reserved)) remarks.push("* Held up by its reserve.");
  const columns = [["class", "class"], ["flows", classes.some((one) => one.flows) && "flows/window"], ["size", ""], ["accuracy", "accuracy"]];
  const rows = classes.map((one) => ({ cells: cells(one, hueOf(palette, one.name)) }));
  const hasGap = classes.length > 1 && total.fairness_gap !== null;
  show("gap", hasGap && ["fairness gap ", html("b", {}, total.fairness_gap.toFixed(2))]);
  show(
    "accuracy",
    rows.length
      ? [table(columns, rows), html("footer", {}, remarks.join(" "))]
      : html("p", { class: "empty" }, "No class has traffic."),
  );
}
