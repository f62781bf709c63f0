// The user's own networks, with their exact usage in the range. The busiest come first.

import { sentence } from "./api.js";
import { link, narrowedTo, quoted } from "./choice.js";
import { byId, html, message, show, table } from "./dom.js";
import { someOf } from "./names.js";
import { counted, marked, scaled } from "./numbers.js";

const MOST_LISTED = 10;
const FEWEST_INTERVALS = 12; // A percentile of less than an hour says little.
const ESTIMATES = ["sampling", "offload", "repeated"]; // These are the causes of monitor/output/usage.py.

let redraw = () => {};

function cells(row) {
  const exact = !row.inexact_because.some((cause) => ESTIMATES.includes(cause));
  const way = (name) => {
    const p95 = row[`${name}_p95_bps`];
    return [
      marked(scaled(row[`${name}_bytes`], "B"), exact),
      p95 !== null && row.intervals >= FEWEST_INTERVALS && html("small", {}, marked(scaled(p95, "bit/s"), exact)),
    ];
  };
  return {
    network: link(narrowedTo(`network ${quoted(row.network)}`), {}, row.network),
    in: way("in"),
    out: way("out"),
  };
}

function notes({ networks, truncated, uncounted_routers: uncounted }, left, { slice }) {
  const most = (field) => networks.reduce((count, row) => Math.max(count, row[field]), 0);
  const reason = networks.find((row) => row.no_p95_because)?.no_p95_because;
  return [
    left > 0 && `${counted(left, "more network")}; find one by its name.`,
    slice && "This is all their traffic, whatever the slice.",
    most("intervals") >= FEWEST_INTERVALS &&
      (reason ? `There is no 95th percentile, since ${reason}.` : "Below each volume is its 95th percentile."),
    most("missing_intervals") > 0 && `Five-minute intervals without a report: ${most("missing_intervals")}.`,
    networks.some((row) => row.inexact_because.includes("loss")) &&
      "Packets or exports were lost, so figures are too low.",
    networks.some((row) => row.inexact_because.includes("wider")) &&
      "Steps that reach outside the range count in full.",
    uncounted.length > 0 && `Counters are lacking from ${someOf(uncounted, 3)}.`,
    truncated && "Some of this range is no longer kept.",
  ]
    .filter(Boolean)
    .join(" ");
}

export function showNetworks(usage, failure, choice) {
  redraw = () => showNetworks(usage, failure, choice);
  byId("networks").hidden = !usage && (!failure || failure.status === 404);
  if (!usage) return show("network-rows", failure && message(sentence("No usage", failure)));
  const sought = byId("network-name").value.trim().toLowerCase();
  const found = usage.networks.filter((row) => row.network.toLowerCase().includes(sought));
  found.sort((a, b) => b.in_bytes + b.out_bytes - a.in_bytes - a.out_bytes);
  byId("network-name").hidden = usage.networks.length <= MOST_LISTED && !sought;
  const rows = found.slice(0, MOST_LISTED).map((row) => ({ cells: cells(row) }));
  show(
    "network-rows",
    rows.length
      ? table(
          [
            ["network", "network"],
            ["in", "in"],
            ["out", "out"],
          ],
          rows,
        )
      : message("No network has such a name."),
    html("footer", {}, notes(usage, found.length - rows.length, choice)),
  );
}

byId("network-name").addEventListener("input", () => redraw());
