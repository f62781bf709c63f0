// The links and menus that change the choice.

import { RANGES, linkTo } from "./choice.js";
import { byId, html, show } from "./dom.js";
import { viewId, viewNoun } from "./names.js";

const ROW_COUNTS = ["10", "20", "50", "100"];

function showLinks(id, field, options, current) {
  const link = ([value, text]) =>
    html("a", { href: linkTo({ [field]: value }), "data-key": value, "aria-current": value === current && "true" }, text);
  show(id, options.map(link));
}

function showMenu(id, field, options, current) {
  const menu = byId(id);
  show(id, options.map(([value, text]) => html("option", { value }, text)));
  if (menu.value !== current) menu.value = current;
  menu.onchange = () => location.assign(linkTo({ [field]: menu.value }));
}

export function showControls({ routers }, choice) {
  const names = [...new Set([...routers.map((one) => one.name), choice.router])].filter(Boolean).sort();
  showMenu("router", "router", [["", "All routers"], ...names.map((name) => [name, name])], choice.router);
  const counts = [...new Set([...ROW_COUNTS, choice.top])].sort((a, b) => a - b);
  showMenu("count", "top", counts.map((count) => [count, `${count} rows`]), choice.top);
  showLinks("ranges", "range", [...RANGES.keys()].map((range) => [range, range]), choice.range);
}

export function showViews(views, current) {
  const options = views.map((view) => [viewId(view), view.class === null ? viewNoun(view) : `${view.class} flows`]);
  showLinks("views", "view", views.length > 1 ? options : [], viewId(current));
}
