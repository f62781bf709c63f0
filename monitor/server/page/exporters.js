// What came from each exporter in the range, and what did not. Those in trouble come first.

import { link } from "./choice.js";
import { byId, html, show } from "./dom.js";
import { counted, grouped } from "./numbers.js";
import { EXPORT_LOSSES } from "./shortfalls.js";

const MOST_LISTED = 200;
const DOUBTS = {
  records_without_rate: "record taken as unsampled",
  long_records: "record far longer than a window",
  refused_templates: "template refused",
};
const OF_RECEIVER = {
  refused_datagrams: "datagram from senders that --accept does not name",
  unknown_datagrams: "datagram that held no export",
  socket_overflows: "datagram dropped by a full socket",
};

/** Such as "3 records lost". The first word of each text is the noun. */
function sayings(counters, words) {
  const said = Object.entries(words).filter(([name]) => counters[name]);
  return said.map(([name, text]) => text.replace(/^\w+/, (noun) => counted(counters[name], noun)));
}

function item({ exporter, troubles, tone }) {
  const { router, records, sampling_rate: rate } = exporter;
  const facts = [counted(records, "record"), rate && `1 packet in ${grouped(rate)}`].filter(Boolean).join(", ");
  return html(
    "li",
    {},
    link(
      { router },
      {},
      html("span", { class: `dot ${tone}` }),
      html("span", { class: "name" }, router),
      html("span", { class: "seen muted" }, facts),
    ),
    troubles.length > 0 && html("p", { class: `troubles ${tone}` }, troubles.join(", ")),
  );
}

export function showExporters({ exporters = [] }, { receiver }) {
  byId("exporters").hidden = !exporters.length && !receiver;
  const found = exporters.map((exporter) => {
    const [losses, doubts] = [sayings(exporter, EXPORT_LOSSES), sayings(exporter, DOUBTS)];
    return {
      exporter,
      troubles: [...losses, ...doubts],
      tone: losses.length ? "bad" : doubts.length ? "warn" : "good",
    };
  });
  const sorted = ["bad", "warn", "good"].flatMap((tone) => found.filter((one) => one.tone === tone));
  const lossy = found.filter((one) => one.tone === "bad").length;
  const strays = receiver ? sayings(receiver, OF_RECEIVER) : [];
  show("exporter-states", found.length > 0 && (lossy ? `${lossy} of ${found.length} with losses` : "nothing lost"));
  show("exporter-list", sorted.slice(0, MOST_LISTED).map(item));
  show(
    "exporter-notes",
    sorted.length > MOST_LISTED && `${sorted.length - MOST_LISTED} more are not listed. `,
    !found.length && receiver && `No exporter was heard on ${receiver.addresses.join(", ")} in this range. `,
    strays.length > 0 && `Since the start: ${strays.join(", ")}.`,
  );
}
