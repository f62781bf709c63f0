// The table of a key's largest rows, and the line that names the busiest prefixes and service.

import { link, narrowedTo } from "./choice.js";
import { html, message, percent, show, svg, table } from "./dom.js";
import { rateIn } from "./headline.js";
import { rowId, rowName, someOf, viewNoun } from "./names.js";
import { amount, error, marked, peersText, scaled, share, shortCount } from "./numbers.js";
import { classSlice, hueOf, swatch } from "./palette.js";
import { notes, remainder, standingOut } from "./rows.js";
import { isGlance } from "./series.js";

const BUSIEST_WORDS = { "dst/24": "to", "src/24": "from", service: "service" };
const DIRECTIONS = { in: "in_bytes", out: "out_bytes", forward: "forward_bytes", reverse: "reverse_bytes" };

function bar(row, by, longest, hue) {
  const [low, size, high] = [row.low, row[by], row.high].map((value) => percent(value / longest));
  const whisker = [
    svg("line", { x1: low, x2: high, y1: 7, y2: 7 }),
    [low, high].map((x) => svg("line", { x1: x, x2: x, y1: 2, y2: 12 })),
  ];
  const label = isSure(row, by)
    ? `exactly ${amount(row[by], by)}`
    : `${amount(row.low, by)} to ${amount(row.high, by)}`;
  return svg(
    "svg",
    { class: `bar ${hue}`, role: "img" },
    svg("title", {}, label),
    svg("rect", { y: 3, height: 8, rx: 2, width: size }),
    !isSure(row, by) && svg("g", { class: "whisker" }, whisker),
  );
}

const isSure = (row, by) => row.exact || (by === "peers" && row.low === row.high);

function carriers(routers) {
  if (routers.length === 1) return link({ router: routers[0] }, { title: `Only router ${routers[0]}` }, routers[0]);
  return html("span", { title: someOf(routers, 40) }, `${routers.length} routers`);
}

function showBusiest({ busiest = {}, sized_by: by }, whole) {
  const named = (row) => {
    const text = marked(share(row[by], whole[by]), row.exact);
    return [rowName(row), " ", html("b", { class: 2 * row[by] > whole[by] && "warn" }, text)];
  };
  const parts = Object.entries(BUSIEST_WORDS)
    .filter(([key]) => key in busiest && whole[by])
    .map(([key, word]) => {
      const host = key.includes("/") && busiest[key.slice(0, 3)];
      const leader = busiest[key] ? [named(busiest[key]), host && [" (", named(host), ")"]] : "(spread)";
      return [" ", html("span", {}, html("span", { class: "muted" }, word), " ", leader)];
    });
  show("busiest", parts.length > 0 && [html("b", {}, "Busiest"), parts]);
}

/** A function that gives a row's rate in the last few seconds, or null if those are not known. */
function presentRates(now, key, by) {
  const view = now?.start && isGlance(now) && now.views[0];
  if (view?.key !== key) return null;
  const rows = new Map(view.top.map((row) => [rowId(row, key), row]));
  return (row) => {
    const own = rows.get(rowId(row, key));
    return own ? rateIn(now, own[by], by, own.exact) : view.unlisted_at_most ? "–" : "0";
  };
}

export function showTop({ total, now, palette, series }) {
  const [view, sized, whole] = [total.views[0], total.sized_by, total.matched ?? total];
  const { key, by } = view;
  const rows = standingOut(view, by === "peers" ? 0 : whole[by]);
  const longest = Math.max(1, ...rows.map((row) => row.high));
  const stacked = series?.key === key && new Map(series.layers.map((layer) => [layer.id, layer.hue]));
  const presentRate = presentRates(now, key, sized);
  const directions = Object.entries(DIRECTIONS).filter(([, field]) => rows.some((row) => field in row));
  const hasClass = rows.some((row) => row.class) && !key.split("+").includes("class");

  // A row of several classes has a colour that no class has. While rows are stacked, the colours are theirs.
  const hueOfRow = (row) =>
    (stacked ? stacked.get(rowId(row, key)) : row.class && hueOf(palette, row.class)) || "hue-plain";
  const amounts = (row, exact) => ({
    bytes: marked(scaled(row.bytes, "B"), exact),
    packets: marked(shortCount(row.packets), exact),
    rate: rateIn(total, row[sized], sized, exact),
    share: share(row[sized], whole[sized]),
  });
  const cells = (row, index) => ({
    rank: row.where ? link(narrowedTo(row.where), { title: `Only ${row.where}` }, index + 1) : index + 1,
    name: rowName(row, key),
    class: row.class && swatch(stacked ? "bare" : hueOf(palette, row.class), row.class, classSlice(row.class)),
    at: row.routers?.length > 0 && carriers(row.routers),
    size: bar(row, by, longest, hueOfRow(row)),
    ...amounts(row, row.exact),
    ...Object.fromEntries(directions.map(([name, field]) => [name, marked(scaled(row[field], "B"), row.exact)])),
    now: presentRate?.(row),
    peers: "peers" in row && peersText(row),
    error: isSure(row, by) ? html("span", { class: "good" }, "exact") : error(row[by], row.low, row.high),
  });
  const columns = [
    ["rank", "#"],
    ["name", viewNoun(key)],
    hasClass && ["class", "class"],
    total.routers.length > 1 && !rows.some((row) => "router" in row) && ["at", "seen at"],
    ["size", "bounds"],
    ...["bytes", ...directions.map(([name]) => name), "packets", "rate"].map((title) => [title, title]),
    presentRate && ["now", "now"],
    rows.some((row) => "peers" in row) && ["peers", "peers"],
    ["share", "share"],
    ["error", "error"],
  ].filter(Boolean);
  const listed = rows.map((row, index) => ({ cells: cells(row, index) }));
  // A packet has two hosts, so there is no everything else.
  if (!view.top.some((row) => "in_bytes" in row)) {
    const exact = rows.every((row) => row.exact) && (whole.exact ?? total.totals_exact);
    listed.push({ class: "rest", cells: { name: "everything else", ...amounts(remainder(whole, rows), exact) } });
  }
  const nothing = total.matched ? "No packets of this slice were seen in this range." : "No packets in this range.";
  showBusiest(total, whole);
  show("top-title", `Top ${viewNoun(key)} by ${by}`);
  show("rows", whole.packets || whole.bytes ? table(columns, listed, { class: `by-${by}` }) : message(nothing));
  show("top-notes", notes(view, rows));
}
