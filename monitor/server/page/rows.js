// Which of a view's rows stand out, and what is said of the rest. The rules are those of monitor/output/rows.py.

import { viewNoun } from "./names.js";
import { amount, peersText, sum } from "./numbers.js";

const CLEAR_OF_NOISE = 1.5;
const NOTABLE_SHARE = 0.001;

function allTied({ top, unlisted_at_most: next }) {
  return top.length > 0 && top[0].high === next && top.at(-1).low === next;
}

export function standingOut(view, total) {
  if (allTied(view) && !view.noise_floor && view.top[0].high < NOTABLE_SHARE * total) return [];
  return view.top.filter((row) => !row.noise && row.low >= CLEAR_OF_NOISE * view.noise_floor);
}

export function remainder(whole, rows) {
  const left = (name) => Math.max(whole[name] - sum(rows.map((row) => row[name])), 0);
  return { bytes: left("bytes"), packets: left("packets") };
}

export function notes(view, shown) {
  const noun = viewNoun(view.key);
  const hidden = view.top.filter((row) => !shown.includes(row));
  const said = [];
  if (hidden.length) {
    const nothing = shown.length ? "Nothing else" : "Nothing";
    said.push(`${nothing} stands out: the traffic is spread over many ${noun}.`);
    if (view.noise_floor) said.push(`A larger --memory tells smaller ${noun} apart.`);
  } else if (allTied(view)) {
    said.push(`More ${noun} tie at ${amount(shown[0][view.by], view.by)}.`);
  }
  const unlisted = Math.max(view.unlisted_at_most ?? 0, ...hidden.map((row) => row.high));
  if (unlisted) said.push(`An unlisted row could be as large as ${amount(unlisted, view.by)}.`);
  const rough = shown.filter((row) => !row.exact);
  if (rough.length) said.push("A ~ marks an estimate.");
  // Only rows of the sample have `noise`, and it estimates both quantities alike.
  if (view.by !== "peers" && rough.some((row) => !("noise" in row))) {
    said.push(
      `The error is for ${view.by} only: estimated ${view.by === "bytes" ? "packets" : "bytes"} can be far off.`,
    );
  }
  if (shown.some((row) => "peers" in row && peersText(row).endsWith("+")))
    said.push("A + marks the peers that were seen.");
  return said.join(" ");
}
