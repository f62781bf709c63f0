// The totals at the top of the page, and the notices that qualify them.

import { html, show } from "./dom.js";
import { someOf } from "./names.js";
import { duration, rate, scaled, share, shortCount, sum } from "./numbers.js";
import { holes, rates, timed } from "./series.js";
import { shortfalls } from "./shortfalls.js";

function figure(id, title, value, detail, warn = false) {
  const [number, ...unit] = value.split(" ");
  return html(
    "div",
    { id: `figure-${id}` },
    html("dt", {}, title),
    html("dd", { class: warn ? "value warn" : "value" }, number, " ", html("small", {}, unit.join(" "))),
    html("dd", { class: "detail", title: detail }, detail),
  );
}

function routersFigure(status, fleet) {
  const unwell = status.routers.filter((one) => one.state !== "ok" && one.state !== "clock off").map((one) => one.name);
  const expected = fleet?.expected ?? status.routers.length;
  const { reported, missing } = fleet ?? { reported: expected - unwell.length, missing: unwell };
  const detail = missing.length ? `without ${someOf(missing, 2)}` : "none missing";
  const value = `${reported} of ${expected} router${expected === 1 ? "" : "s"}`;
  return figure("routers", "Reporting", value, detail, missing.length > 0);
}

export function showHeadline({ status, total, windows }) {
  const [bytes, packets] = [rates(windows, "bytes"), rates(windows, "packets")];
  const spans = timed(windows);
  const [covered, uncovered] = [spans, holes(spans)].map((some) => sum(some.map(({ start, end }) => end - start)));
  const { dropped_packets: dropped, gap_seconds: away } = total;
  const gaps = [away && "interface away", uncovered && "no report"].filter(Boolean).join(", ");
  const layer = total.byte_layer === "ip" ? "of IP " : "";
  show(
    "headline",
    figure("bytes", "Traffic", scaled(total.bytes, "B"), `${layer}in ${duration(covered)}`),
    figure("rate", "Mean rate", rate(bytes.mean, "bytes"), `peak ${rate(bytes.peak, "bytes")}`),
    figure("packets", "Packets", shortCount(total.packets), rate(packets.mean, "packets")),
    figure("dropped", "Dropped", shortCount(dropped), `${share(dropped, total.packets + dropped)} of packets`, dropped),
    figure("gaps", "Gaps", duration(away + uncovered), gaps || "counted throughout", gaps),
    routersFigure(status, windows.at(-1)?.fleet),
  );
  const notices = shortfalls([total]);
  if (!total.totals_exact) notices.push("Totals are the busiest router's, so the true ones may be larger.");
  show("notices", notices.length > 0 && html("p", { class: "notice warn" }, notices.join(" ")));
}
