"""Three daemons and a collector, with the collector and the broker killed on the way."""

from collections import Counter
from contextlib import ExitStack

import pytest

from tests.collector.fleet import broker, collector, flows_of, get, kill, packets
from tests.support.network import PORT, daemon, wire
from tests.support.packets import udp_frame

TOKEN = {"Authorization": "Bearer secret"}
SHARED_FLOW = 999


@pytest.mark.parametrize("scheme", ["http", "nats"])
def test_the_true_top_flows_survive_kills(where, store, tmp_path, scheme):
    (token := tmp_path / "token").write_text("secret")
    truth, senders, daemons = Counter(), [], []
    port, flags = PORT, ["--token-file", token, "--deadline=200ms", "--quiet"]
    if scheme == "nats":
        port = 4222
        flags += ["--nats=nats://127.0.0.1:4222", "--nats-token-file", token]

    def start_broker():
        return stack.enter_context(broker(where, tmp_path / "nats", "--auth", "secret"))

    def start_collector():
        return stack.enter_context(collector(where, store, *flags, listen=f"0.0.0.0:{PORT}"))

    def send_traffic():
        """The shared flow is second everywhere, and first in the fleet."""
        for number, sender in enumerate(senders):
            flows = Counter({100 + number: 30 + number, SHARED_FLOW: 20, 200 + number: 1})
            sender.send(udp_frame(sport) for sport in flows.elements())
            truth.update(flows)
        daemons[0].wait_for(lambda: flows_of(*(window for one in daemons for window in one.windows())) == truth)

    with ExitStack() as stack:
        nats = start_broker() if scheme == "nats" else None
        central = start_collector()
        for number in range(3):
            sender, router = stack.enter_context(wire())
            link, net = f"{scheme}{number}", f"10.{port % 200}.{number}"
            router.connect(where, link)
            where.ip("address", "add", f"{net}.1/24", "dev", link)
            router.ip("address", "add", f"{net}.2/24", "dev", link)
            sending = ("--send", f"{scheme}://{net}.1:{port}", "--token-file", token, "--spool", tmp_path / link)
            counting = ("-i", "eth0", "--window=500ms", "--memory=64KiB", f"--router=edge.{number}")
            senders.append(sender)
            daemons.append(stack.enter_context(daemon(router, *counting, *sending)))

        send_traffic()
        central.wait_for(lambda: packets(central, **TOKEN))
        kill(central)
        send_traffic()
        central = start_collector()
        if nats:
            central.wait_for_log("reading nats")
            kill(nats)
            send_traffic()
            start_broker()
        send_traffic()
        for one in daemons:
            one.stop()
        closed = [window for one in daemons for window in one.windows()]
        central.wait_for(lambda: get(central, "/api/status", **TOKEN)["stored_reports"] >= len(closed))

        merged = get(central, "/api/top", **TOKEN)
        assert get(central, "/api/status", **TOKEN)["stored_reports"] == len(closed)
        assert merged["packets"] == truth.total()
        assert list(flows_of(merged).items())[:4] == truth.most_common(4)
        assert flows_of(merged) == truth
        assert merged["fleet"]["reported"] == merged["fleet"]["expected"] == 3
        assert not list(tmp_path.glob(f"{scheme}?/*.report"))
