// One host or prefix on one screen: its traffic in and out, its peers, and its ports.

import { byId, html, show, table } from "./dom.js";
import { rateIn } from "./headline.js";
import { rowName } from "./names.js";
import { amount, grouped, marked, peersText, scaled } from "./numbers.js";
import { standingOut } from "./rows.js";

function fact(name, value, detail) {
  return html(
    "div",
    { class: name },
    html("dt", {}, name),
    html("dd", {}, html("b", {}, value), " ", html("span", { class: "muted" }, detail)),
  );
}

function direction(name, row, answer) {
  const by = answer.sized_by;
  const bounds = row?.exact ? "" : row && `, ${amount(row.low, by)} to ${amount(row.high, by)}`;
  return row && fact(name, marked(amount(row[by], by), row.exact), `${rateIn(answer, row[by], by)}${bounds}`);
}

function aspect(view, answer) {
  const rows = standingOut(view, answer.matched[view.by]);
  const cells = (row) => ({
    name: rowName(row, "", false),
    in: marked(scaled(row.in_bytes, "B"), row.exact),
    out: marked(scaled(row.out_bytes, "B"), row.exact),
  });
  const listed = rows.map((row) => ({ cells: cells(row) }));
  if (rows.length < view.top.length)
    listed.push({ class: "rest", cells: { name: `nothing ${rows.length ? "else " : ""}stands out` } });
  return table(
    [
      ["name", view.key],
      ["in", "in"],
      ["out", "out"],
    ],
    listed,
  );
}

export function showHost(answer) {
  byId("host").hidden = !answer;
  if (!answer) return;
  const { subject, subject_network: network, peers, views, ...ways } = answer.drill_down;
  const range =
    peers?.peers_low < peers?.peers_high ? `${grouped(peers.peers_low)} to ${grouped(peers.peers_high)}` : "";
  show("host-title", subject, network && html("span", { class: "muted" }, ` ${network}`));
  show(
    "host-facts",
    ["in", "out"].map((name) => direction(name, ways[name], answer)),
    peers && fact("peers", peersText(peers), range),
  );
  show(
    "aspects",
    views.map((view) => aspect(view, answer)),
  );
}
