#!/usr/bin/env bash
# Record namespaces.pcap: real programs talking over a veth between two throwaway network namespaces.
# Needs root, iproute2, ethtool, tcpdump, python3, curl, dnsmasq, dig and ping.
set -euo pipefail

output=$(dirname "$(realpath "$0")")/namespaces.pcap
client=flowtally-client-$$
server=flowtally-server-$$
scratch=$(mktemp -d)
started=()

clean_up() {
    kill "${started[@]}" 2>/dev/null || true
    wait
    ip netns delete "$client" || true
    ip netns delete "$server" || true
    rm -r "$scratch"
}
trap clean_up EXIT

# start NAMESPACE COMMAND...: run in the background until the script ends.
start() {
    ip netns exec "$@" >>"$scratch/log" 2>&1 &
    started+=($!)
}

# configure NAMESPACE HOST: without offloads, frames have the sizes and checksums they would have on a wire.
configure() {
    ip -n "$1" link set wire address "02:00:00:00:00:0$2"
    ip -n "$1" address add "192.0.2.$2/24" dev wire
    ip -n "$1" address add "2001:db8::$2/64" dev wire nodad
    ip netns exec "$1" ethtool --offload wire tx off tso off gso off gro off >/dev/null
    ip -n "$1" link set lo up
    ip -n "$1" link set wire up
}

# await TEXT COMMAND...: wait up to ten seconds for the command to print the text.
await() {
    for _ in {1..100}; do
        [[ $("${@:2}") == *"$1"* ]] && return
        sleep 0.1
    done
    echo "gave up waiting for '$1'" >&2
    cat "$scratch/log" >&2
    return 1
}

as_client() {
    ip netns exec "$client" timeout 10 "$@" >/dev/null
}

ip netns add "$client"
ip netns add "$server"
ip link add wire netns "$client" type veth peer name wire netns "$server"
configure "$client" 1
configure "$server" 2

mkdir "$scratch/site"
for kib in 1 12 90; do
    head -c "${kib}K" /dev/zero >"$scratch/site/$kib.bin"
done
start "$server" python3 -m http.server 80 --bind :: --directory "$scratch/site"
start "$server" dnsmasq --no-daemon --conf-file=/dev/null --no-resolv --no-hosts \
    --local=/example/ --host-record=www.example,192.0.2.2,2001:db8::2
await ":80 " ip netns exec "$server" ss -Hltn
await ":53 " ip netns exec "$server" ss -Hlun

start "$client" tcpdump -n -i wire --immediate-mode -U -s 1514 -B 8192 -Z root -w "$scratch/capture.pcap"
recorder=$!
await "listening on wire" cat "$scratch/log"

for address in 192.0.2.2 2001:db8::2; do
    as_client dig -r "@$address" www.example A www.example AAAA missing.example A
    as_client dig -r "@$address" +tcp www.example A
    as_client ping -n -c 3 -i 0.2 "$address"
    as_client ping -n -c 1 -s 3000 "$address"
    host=$address
    [[ $address == *:* ]] && host="[$address]"
    for file in 1.bin 12.bin 90.bin missing; do
        as_client curl -q --silent --noproxy '*' --resolve "www.example:80:$host" "http://www.example/$file"
    done
done

# Let the last connection close before the recording does.
sleep 0.5
kill "$recorder"
wait "$recorder"
grep 'packets' "$scratch/log"
cp "$scratch/capture.pcap" "$output"
