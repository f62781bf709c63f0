// The routers' states, those in trouble first.

import { linkTo } from "./choice.js";
import { html, show } from "./dom.js";
import { clock, day, duration, secondsOf } from "./numbers.js";

const MOST_LISTED = 200;

const tone = ({ state }) => ({ ok: "good", "clock off": "warn" })[state] ?? "bad";

function lastSeen(text) {
  if (!text) return "never seen";
  const time = secondsOf(text);
  return `seen ${day(time) === day(Date.now() / 1000) ? clock(time) : day(time)}`;
}

function item(router, chosenName) {
  const { name, state, clock_offset_seconds: offset } = router;
  const isChosen = name === chosenName;
  const link = { href: linkTo({ router: isChosen ? "" : name }), "data-key": name, "aria-current": isChosen && "true" };
  const said = state === "clock off" && offset ? `clock off by ${duration(Math.abs(offset))}` : state;
  return html(
    "li",
    {},
    html(
      "a",
      link,
      html("span", { class: `dot ${tone(router)}` }),
      html("span", { class: "name", title: name }, name),
      html("span", { class: `state ${tone(router)}` }, said),
      html("span", { class: "seen muted" }, lastSeen(router.last_seen)),
    ),
  );
}

export function showRouters({ routers }, chosenName) {
  const sorted = [...routers].sort(
    (a, b) => (a.state === "ok") - (b.state === "ok") || a.name.localeCompare(b.name, "en", { numeric: true }),
  );
  const counts = new Map();
  for (const { state } of sorted) counts.set(state, (counts.get(state) ?? 0) + 1);
  show("router-states", [...counts].map(([state, count]) => `${count} ${state}`).join(", "));
  show(
    "routers",
    sorted.slice(0, MOST_LISTED).map((router) => item(router, chosenName)),
    sorted.length > MOST_LISTED && html("li", { class: "empty" }, `and ${sorted.length - MOST_LISTED} more`),
  );
}
