// The routers' states, those in trouble first.

import { link } from "./choice.js";
import { html, show } from "./dom.js";
import { duration } from "./numbers.js";
import { briefly, secondsOf } from "./times.js";

const MOST_LISTED = 200;
const TONES = ["bad", "warn", "good", "muted"];

/** Each router with the word and the tone that the whole page has for it. `newest` is the newest window, if known. */
export function standingsOf({ routers }, newest) {
  return routers.map((router) => {
    // A capture has an end, so a replayed router is missing only where others go on without it.
    const isDone = router.replayed && !newest?.fleet?.missing.includes(router.name);
    const word = isDone ? "replayed" : router.replayed ? "ends early" : router.state;
    return { ...router, word, tone: { ok: "good", replayed: "muted", "clock off": "warn" }[word] ?? "bad" };
  });
}

function item(router, chosenName) {
  const { name, word, tone, last_seen: seen, clock_offset_seconds: offset } = router;
  const isChosen = name === chosenName;
  const until = seen ? `until ${briefly(secondsOf(seen), Date.now() / 1000)}` : "never seen";
  return html(
    "li",
    {},
    link(
      { router: isChosen ? "" : name },
      { "data-key": name, "aria-current": isChosen && "true" },
      html("span", { class: `dot ${tone}` }),
      html("span", { class: "name" }, name),
      html(
        "span",
        { class: `state ${tone}` },
        word === "clock off" && offset ? `clock off by ${duration(Math.abs(offset))}` : word,
      ),
      html("span", { class: "seen muted", title: "The end of its newest data" }, until),
    ),
  );
}

export function showRouters(standings, chosenName) {
  const sorted = standings.toSorted(
    (a, b) => TONES.indexOf(a.tone) - TONES.indexOf(b.tone) || a.name.localeCompare(b.name, "en", { numeric: true }),
  );
  const counts = new Map();
  for (const { word } of sorted) counts.set(word, (counts.get(word) ?? 0) + 1);
  show("router-states", [...counts].map(([word, count]) => `${count} ${word}`).join(", "));
  show(
    "routers",
    sorted.slice(0, MOST_LISTED).map((router) => item(router, chosenName)),
    sorted.length > MOST_LISTED && html("li", { class: "empty" }, `and ${sorted.length - MOST_LISTED} more`),
  );
}
