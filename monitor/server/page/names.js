// Views and their rows as people read them.

const PROTOCOLS = {
  1: "icmp", 2: "igmp", 4: "ipip", 6: "tcp", 17: "udp", 33: "dccp", 41: "ipv6", 47: "gre", 50: "esp", 51: "ah",
  58: "icmp6", 88: "eigrp", 89: "ospf", 103: "pim", 112: "vrrp", 115: "l2tp", 132: "sctp", 136: "udplite",
};
const WITH_PORTS = [6, 17, 33, 132, 136];
const NOUNS = { flow: "flows", pair: "pairs", src: "sources", dst: "destinations", service: "services" };

export const viewId = (view) => (view.class === null ? view.key : `${view.key}@${view.class}`);
export const viewNoun = (view) => NOUNS[view.key] ?? `${view.key} prefixes`;

/** A row's protocol, if it is said apart, and its one or two ends. */
export function rowName(row) {
  const proto = "proto" in row ? (PROTOCOLS[row.proto] ?? `ip${row.proto}`) : "";
  const hasPorts = WITH_PORTS.includes(row.proto);
  const named = (text, side) => (text && row[`${side}_network`] ? `${text} (${row[`${side}_network`]})` : text);
  const addresses = [named(row.src, "src"), named(row.dst, "dst")].filter(Boolean);
  // Nearly all traffic without ports is later fragments.
  if (hasPorts && !(row.port || row.sport || row.dport)) {
    const name = `${proto} fragments`;
    return addresses.length ? { proto: name, ends: addresses } : { proto: "", ends: [name] };
  }
  if ("port" in row) return { proto: "", ends: [hasPorts ? `${proto}/${row.port}` : proto] };
  if (!hasPorts) return { proto, ends: addresses };
  const end = (address, port) => (address.includes(":") ? `[${address}]:${port}` : `${address}:${port}`);
  return { proto, ends: [named(end(row.src, row.sport), "src"), named(end(row.dst, row.dport), "dst")] };
}

export function someOf(names, most = 6) {
  return names.slice(0, most).join(", ") + (names.length > most ? ` and ${names.length - most} more` : "");
}
