// The links, menus and forms that change the choice.

import { sentence } from "./api.js";
import { RANGES, chosen, during, go, lately, link } from "./choice.js";
import { byId, html, show } from "./dom.js";
import { viewNoun } from "./names.js";
import { askCsv, askedSpan } from "./questions.js";
import { onClocks, parseTime, secondsOf } from "./times.js";

const ROW_COUNTS = ["10", "20", "50", "100", "500"];
const TABS = ["flow", "host", "src", "dst", "service"];
const MORE_KEYS = ["conversation", "pair", "host/24", "src/24", "dst/24", "sport", "dport", "proto", "class", "router"];
const JOINED_KEYS = ["dst+service", "src+service", "dst+sport"];
const OTHER_KEY = "other";
const ZOOM_FACTOR = 4;

let shown = null; // This has the picture and the status that the controls were last drawn for.

/** Each option is its text, its changes, and whether it is the current one. */
function showLinks(id, options) {
  show(
    id,
    options.map(([text, changes, isCurrent]) => link(changes, { "aria-current": isCurrent && "true" }, text)),
  );
}

function showField(id, field, options, current) {
  showLinks(
    id,
    options.map(([value, text = value]) => [text, { [field]: value }, value === current]),
  );
}

function showMenu(id, options, current) {
  show(
    id,
    options.map(([value, text]) => html("option", { value }, text)),
  );
  if (byId(id).value !== current) byId(id).value = current;
}

function showMoves(span, { choice }, status) {
  const length = span && Math.max(span.end - span.start, 1);
  const newest = secondsOf(status.newest);
  const move = (text, title, start, end, isPossible) => {
    const changes = span && isPossible && during({ start: Math.floor(start), end: Math.ceil(end) });
    const attributes = { title, "aria-label": title, "data-key": title };
    return changes
      ? link(changes, attributes, text)
      : html("span", { ...attributes, role: "link", "aria-disabled": "true" }, text);
  };
  const margin = ((ZOOM_FACTOR - 1) / 2) * length;
  const widerEnd = Math.max(Math.min(span?.end + margin, newest), span?.end);
  show(
    "moves",
    move("←", "Earlier", span?.start - length, span?.start, span?.start > secondsOf(status.oldest)),
    move("−", "Zoom out", widerEnd - ZOOM_FACTOR * length, widerEnd, choice.range !== "all"),
    move("→", "Later", span?.end, span?.end + length, choice.end !== null && span?.end < newest),
  );
}

/** The time that earlier and later start from. */
function spanOf({ choice, parts, awaited }) {
  if (choice.start !== null && choice.end !== null) return choice;
  return parts.total?.start && !awaited.has("total") ? askedSpan(choice, parts.total) : null;
}

function showSlice({ where, slice, router }) {
  if (slice !== shown?.slice) byId("slice").value = slice;
  const chip = (text, changes) =>
    link(changes, { class: "chip", "aria-label": `Remove ${text}` }, html("span", {}, text));
  show(
    "chips",
    router && chip(`router ${router}`, { router: "" }),
    where.map((term, index) => chip(term, { where: where.toSpliced(index, 1) })),
  );
}

export function showControls(picture, status) {
  const { choice, view, parts } = picture;
  const routers = [
    ...new Set([...status.routers.map((one) => one.name), ...(parts.total?.routers ?? []), choice.router]),
  ];
  showMenu(
    "router",
    [
      ["", "All routers"],
      ...routers
        .filter(Boolean)
        .sort()
        .map((name) => [name, name]),
    ],
    choice.router,
  );
  showLinks(
    "ranges",
    RANGES.map((range) => [range, lately(range), range === choice.range]),
  );
  showMoves(spanOf(picture), picture, status);
  byId("times").toggleAttribute("data-current", !choice.range);
  showField("zones", "tz", [["utc", "UTC"], ["local"]], choice.tz);
  showSlice(choice);

  showField(
    "views",
    "view",
    TABS.map((key) => [key, viewNoun(key)]),
    view,
  );
  const owned = status.owners.flatMap((kind) => [`src-${kind}`, `dst-${kind}`]);
  const keys = [...new Set([...MORE_KEYS, ...owned, ...JOINED_KEYS, ...(picture.views ?? []), view])];
  const options = keys.filter((key) => !TABS.includes(key)).map((key) => [key, viewNoun(key)]);
  showMenu("key", [["", "More keys…"], ...options, [OTHER_KEY, "Type a key…"]], TABS.includes(view) ? "" : view);
  showField("rankings", "by", [["bytes"], ["packets"], ["peers"]], choice.by || parts.total?.views[0].by);
  showField(
    "stacks",
    "stack",
    [
      ["class", "by class"],
      ["rows", "by top rows"],
    ],
    choice.stack,
  );
  const counts = [...new Set([...ROW_COUNTS, choice.top])].sort((a, b) => a - b);
  showMenu(
    "count",
    counts.map((count) => [count, `${count} rows`]),
    choice.top,
  );
  shown = { picture, status, slice: choice.slice };
}

function onSubmit(id, act) {
  byId(id).addEventListener("submit", (event) => {
    event.preventDefault();
    act();
  });
}

byId("router").addEventListener("change", ({ target }) => go({ router: target.value }));
byId("count").addEventListener("change", ({ target }) => go({ top: target.value }));

byId("key").addEventListener("change", ({ target: { value } }) => {
  byId("key-form").hidden = value !== OTHER_KEY;
  if (value === OTHER_KEY) byId("own-key").focus();
  else if (value) go({ view: value });
});

onSubmit("key-form", () => go({ view: byId("own-key").value }));

onSubmit("slice-form", () => {
  const text = byId("slice").value.trim();
  if (text !== chosen().slice) go({ where: text ? [text] : [] });
});

byId("times").addEventListener("toggle", () => {
  const span = byId("times").open && spanOf(shown.picture);
  if (span) [byId("from").value, byId("to").value] = [Math.floor(span.start), Math.ceil(span.end)].map(onClocks);
});

byId("times-form").addEventListener("input", () => byId("to").setCustomValidity(""));
byId("times").addEventListener("keydown", ({ key }) => key === "Escape" && (byId("times").open = false));

onSubmit("times-form", () => {
  const [start, end] = ["from", "to"].map((id) => parseTime(byId(id).value, chosen().tz));
  byId("to").setCustomValidity(start < end ? "" : "The end must be after the start.");
  if (!byId("to").reportValidity()) return;
  byId("times").open = false;
  go(during({ start, end }));
});

byId("csv").addEventListener("click", async ({ target: button }) => {
  const { picture, status } = shown;
  const { total } = picture.parts;
  if (picture.awaited.has("total")) return show("csv-trouble", "Not saved: the rows are still on their way.");
  button.disabled = true;
  try {
    const url = URL.createObjectURL(new Blob([await askCsv(picture.asking(status), total)], { type: "text/csv" }));
    const name = `flowtally-${picture.view}-${total.start?.slice(0, 19).replace(/[-:]/g, "") ?? "all"}.csv`;
    html("a", { href: url, download: name.replace(/[/,]/g, "_") }).click();
    URL.revokeObjectURL(url);
    show("csv-trouble");
  } catch (failure) {
    show("csv-trouble", sentence("Not saved", failure));
  }
  button.disabled = false;
});
