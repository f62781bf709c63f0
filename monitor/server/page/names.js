// Keys and rows as people read them. The words are those of monitor/output/names.py.

import { link, narrowedTo, quoted } from "./choice.js";
import { html } from "./dom.js";

const PROTOCOLS = {
  1: "icmp",
  2: "igmp",
  4: "ipip",
  6: "tcp",
  17: "udp",
  33: "dccp",
  41: "ipv6",
  47: "gre",
  50: "esp",
  51: "ah",
  58: "icmp6",
  88: "eigrp",
  89: "ospf",
  103: "pim",
  112: "vrrp",
  115: "l2tp",
  132: "sctp",
  136: "udplite",
};
const WITH_PORTS = [6, 17, 33, 132, 136];
const NOUNS = {
  flow: "flows",
  pair: "pairs",
  src: "sources",
  dst: "destinations",
  service: "services",
  host: "hosts",
  conversation: "conversations",
  sport: "source ports",
  dport: "destination ports",
  proto: "protocols",
  class: "classes",
  router: "routers",
  "src-network": "source networks",
  "dst-network": "destination networks",
  "src-as": "source ASes",
  "dst-as": "destination ASes",
  "src-country": "source countries",
  "dst-country": "destination countries",
};
const OWNERS = ["network", "as", "country"];
const KEY_FIELDS = ["host", "src", "dst", "proto", "sport", "dport", "port", "router"];

export const viewNoun = (key) => NOUNS[key] ?? (key.includes("+") || !key.includes("/") ? key : `${key} prefixes`);

/** What a row has in common with the rows of the same group in other answers. */
export function rowId(row, key) {
  const labels = key
    .split("+")
    .map((term) => term.replace("-", "_"))
    .filter((term) => term === "class" || term.includes("_"));
  return JSON.stringify([...KEY_FIELDS, ...labels].map((field) => row[field]));
}

// A name is a list of words, and a word is a list of pieces. A piece is text, or {text, where} or {text, router}.

const protoSlice = (proto) => ([6, 17, 132].includes(proto) ? PROTOCOLS[proto] : `proto ${proto}`);

function portPiece(row, field, isDirected) {
  const side = isDirected ? ({ sport: "src ", dport: "dst " }[field] ?? "") : "";
  const proto = protoSlice(row.proto);
  return {
    text: `${row[field]}`,
    where: `${proto} ${proto.includes(" ") ? "and " : ""}${side}port ${row[field]}`,
    isPort: true,
  };
}

/** An address is asked for at either end. An owner that is a part of the key is asked for at its own. */
function ownerPieces(row, field) {
  const side = field in row ? "" : `${field} `;
  const [network, number, country] = OWNERS.map((kind) => row[`${field}_${kind}`]);
  const pieces = [
    network && { text: network, where: `${side}network ${quoted(network)}` },
    number && { text: `AS${number} ${row[`${field}_as_name`] ?? ""}`.trim(), where: `${side}as ${number}` },
    country && { text: country, where: `${side}country ${country}` },
  ];
  return pieces.filter(Boolean).flatMap((piece, index) => (index ? [", ", piece] : [piece]));
}

function endWords(row, field, port) {
  const text = row[field];
  let address = text ? [{ text, where: `${text.includes("/") ? "net" : "host"} ${text}` }] : [];
  if (port) address = text?.includes(":") ? ["[", ...address, "]:", port] : [...(text ? address : ["*"]), ":", port];
  const owner = ownerPieces(row, field);
  if (owner.length) return address.length ? [address, ["(", ...owner, ")"]] : [owner];
  if (address.length) return [address];
  return OWNERS.some((kind) => `${field}_${kind}` in row) ? [["(unknown)"]] : [];
}

function rowWords(row, key, isDirected) {
  const name = "proto" in row ? (PROTOCOLS[row.proto] ?? `ip${row.proto}`) : "";
  let proto = name && [{ text: name, where: protoSlice(row.proto), isFaint: true }];
  let ports = WITH_PORTS.includes(row.proto) ? ["sport", "dport", "port"].filter((field) => field in row) : [];
  if (ports.length && !ports.some((field) => row[field])) {
    // Nearly all traffic without ports is later fragments.
    proto.push(ports.length > 1 || ports.includes("port") ? " fragments" : " fragments or port 0");
    ports = [];
  }
  const labels = [
    key.split("+").includes("class") && [{ text: row.class, where: `class ${quoted(row.class)}` }],
    "router" in row && [{ text: row.router, router: row.router }],
  ].filter(Boolean);
  if (ports.includes("port") || (ports.length === 1 && !("src" in row || "dst" in row))) {
    const port = portPiece(row, ports.pop(), isDirected);
    labels.unshift([{ ...port, text: `${name}/${port.text}` }]);
    proto = "";
  }
  const portAt = (field) => ports.includes(field) && portPiece(row, field, isDirected && ports.length === 1);
  const [source, destination] = [endWords(row, "src", portAt("sport")), endWords(row, "dst", portAt("dport"))];
  const arrow =
    source.length && destination.length ? [[{ text: "forward_bytes" in row ? "↔" : "→", isFaint: true }]] : [];
  return [...endWords(row, "host", null), ...(proto ? [proto] : []), ...source, ...arrow, ...destination, ...labels];
}

export function rowText(row, key = "") {
  return rowWords(row, key, true)
    .map((word) => word.map((piece) => piece.text ?? piece).join(""))
    .join(" ");
}

function drawn(piece) {
  const changes = piece.router ? { router: piece.router } : piece.where && narrowedTo(piece.where);
  const attributes = { class: piece.isFaint ? "muted" : piece.isPort && "port" };
  if (changes)
    return link(changes, { ...attributes, title: `Only ${piece.where ?? `router ${piece.router}`}` }, piece.text);
  return piece.text ? html("span", attributes, piece.text) : piece;
}

/** The name, in which each address, port and owner narrows the slice. Unless `isDirected`, a port is at either end. */
export function rowName(row, key = "", isDirected = true) {
  return rowWords(row, key, isDirected).map((word, index) => [
    index > 0 && " ",
    html("span", { class: "word" }, word.map(drawn)),
  ]);
}

export function someOf(names, most = 6) {
  return names.slice(0, most).join(", ") + (names.length > most ? ` and ${names.length - most} more` : "");
}
