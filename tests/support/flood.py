"""A steady flood that is spread over a /24, beside one download."""

from contextlib import contextmanager
from ipaddress import ip_address
from random import Random

from scapy.utils import RawPcapWriter

from tests.support.network import started
from tests.support.packets import ethernet, ipv4, udp
from tests.support.require import require_program

VICTIMS = "203.0.113.0/24"
DOWNLOAD = "udp 192.0.2.10:443 > 198.51.100.7:50000"


def flood_frames():
    """Of every ten frames, nine are 200 bytes of the flood and one is 1,200 bytes of the download."""
    random = Random(1)
    for number in range(10_000):
        if number % 10:
            src, dst = ip_address("198.18.0.0") + random.randrange(1 << 17), f"203.0.113.{random.randrange(256)}"
            yield ethernet(ipv4(udp(bytes(158), 123, random.randrange(1024, 65536)), src=str(src), dst=dst))
        else:
            yield ethernet(ipv4(udp(bytes(1158), 443, 50000), src="192.0.2.10", dst="198.51.100.7"))


@contextmanager
def flooding(sender, folder, frames=None, rate=2000):
    """Send frames out of a namespace's eth0 in a loop, for a minute at most."""
    require_program("tcpreplay")
    capture = folder / "flood.pcap"
    with RawPcapWriter(str(capture), linktype=1) as writer:
        for frame in frames or flood_frames():
            writer.write(frame)
    command = ["tcpreplay", f"--pps={rate}", "--timer=nano", "--loop=1000", "--duration=60", "-i", "eth0", capture]
    with started(sender, command, ready=""):
        yield
