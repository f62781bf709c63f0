"""The five compressions, and numbered packets to put in them."""

import bz2
import gzip
import lzma
import random
import sys

import lz4.frame

from tests.support.files import EPOCH, Pcap
from tests.support.packets import udp_frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

# Each with a checksum of the content.
PACKERS = {
    "gzip": lambda data: gzip.compress(data, mtime=0),
    "zstd": lambda data: zstd.compress(data, options={zstd.CompressionParameter.checksum_flag: 1}),
    "xz": lambda data: lzma.compress(data, preset=0),
    "bzip2": lambda data: bz2.compress(data, 1),
    "lz4": lambda data: lz4.frame.compress(data, content_checksum=True),
}


def records(first, count, noise_bytes=0):
    """Pcap records a second apart from second `first`, in 50 flows, with a payload that does not compress."""
    noise = random.Random(first)
    return b"".join(
        Pcap().record(udp_frame(1000 + number % 50) + noise.randbytes(noise_bytes), seconds=EPOCH + number)
        for number in range(first, first + count)
    )


def capture(first, count, noise_bytes=0):
    return Pcap().header() + records(first, count, noise_bytes)
