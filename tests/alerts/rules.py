"""Rules and traffic made to order. Times are in seconds after nine o'clock."""

import json
from ipaddress import ip_address, ip_network

import numpy as np
import pandas as pd

from benchmarks.testbed.incidents import seconds_of, write_capture
from monitor.cli.replay import replay
from tests.support.asking import invoked

VICTIM = "192.0.2.10"


def rules_text(*rules):
    """Each is a dict, in which the name, the key and the threshold may be left out. None leaves a field out."""
    tables = ({"name": "flood", "key": "dst", "over": "1000 packets/s"} | rule for rule in rules or [{}])
    lines = (
        [f"{name} = {json.dumps(value)}" for name, value in table.items() if value is not None] for table in tables
    )
    return "".join("\n".join(["[[alert]]", *own, ""]) for own in lines)


def rules_file(folder, *rules):
    (path := folder / "alerts.toml").write_text(rules_text(*rules))
    return path


def traffic(start, seconds, rate, dst=VICTIM, src="16.0.0.0/4", *, size=100, proto=17, sport=123, seed=1):
    """Evenly spaced packets, between random addresses of those networks."""
    rng, count = np.random.default_rng([seed, int(start)]), int(seconds * rate)
    nets = {"src": ip_network(src), "dst": ip_network(dst)}
    ends = {end: rng.integers(int(net[0]), int(net[-1]) + 1, count) for end, net in nets.items()}
    ports = {"sport": sport, "dport": rng.integers(1024, 65536, count)}
    return pd.DataFrame(ends | ports | {"proto": proto, "bytes": size, "time": start + np.arange(count) / rate})


def capture_of(folder, *streams, is_ipv6=False):
    """A trickle of other packets keeps the clock going for 20 s after the last stream."""
    end = max(stream["time"].max() for stream in streams) + 20
    packets = pd.concat([*streams, traffic(0, end, 2, "203.0.113.0/24", proto=6)]).sort_values("time", kind="stable")
    return write_capture(packets, folder / "traffic.pcap", is_ipv6)


def tried(capture, rules, *flags):
    """The events of a replay."""
    (log := capture.with_name("events.jsonl")).write_text("")
    invoked(
        replay, capture, "--alerts", rules_file(capture.parent, *rules), "--alert-log", log, "--format=json", *flags
    )
    return [json.loads(line) for line in log.read_text().splitlines()]


def course(events):
    return [(event["state"], seconds_of(event["time"])) for event in events]


def states(events):
    return [event["state"] for event in events]


def address(number):
    return str(ip_address(int(ip_address("198.18.0.0")) + number))
