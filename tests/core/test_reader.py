"""Both readers on hand-built pcap and pcapng files."""

import struct
import tracemalloc
from itertools import accumulate

import pytest

from monitor import CaptureError, Monitor
from tests.support.files import EPOCH, Pcap, Pcapng
from tests.support.packets import DST4, RAW_IP, SRC4, UDP, ipv4, ports, udp_frame, udp_key
from tests.support.tally import READERS, Tally, replay, replay_to_damage, tally_of_packets, tally_of_result

MIB = 1 << 20
FRAME = udp_frame()
ONE_PACKET = (udp_key(), len(FRAME))
PCAP, PCAPNG = Pcap(), Pcapng()

either_order = pytest.mark.parametrize("order", ["<", ">"], ids=["little", "big"])
either_format = pytest.mark.parametrize("form", [PCAP, PCAPNG], ids=["pcap", "pcapng"])


@pytest.fixture(params=READERS)
def reader(request):
    return request.param


@pytest.fixture
def read(capture_file, reader):
    return lambda *parts: replay(capture_file(*parts), reader)


def assert_holds(result, *packets):
    assert tally_of_result(result) == tally_of_packets(packets)


@either_order
@pytest.mark.parametrize(("nano", "fraction"), [(False, 250_001), (True, 250_001_000)])
def test_pcap_byte_orders_and_resolutions(read, order, nano, fraction):
    pcap = Pcap(order)
    result = read(
        pcap.header(nano=nano),
        pcap.record(FRAME, wire=1500),
        pcap.record(udp_frame(7), seconds=EPOCH + 60, fraction=fraction),
    )
    assert_holds(result, (udp_key(), 1500), (udp_key(7), len(FRAME)))
    assert (result["start"], result["end"]) == ("2026-03-01T10:00:00Z", "2026-03-01T10:01:00.250001Z")
    assert not result["partial"]


def test_pcap_seconds_are_unsigned(read):
    assert read(PCAP.header(), PCAP.record(FRAME, seconds=2**32 - 1))["end"] == "2106-02-07T06:28:15Z"


def test_the_span_covers_packets_out_of_order(read):
    result = read(PCAP.header(), *(PCAP.record(FRAME, seconds=EPOCH + late) for late in (5, 9, 0, 3)))
    assert (result["start"], result["end"]) == ("2026-03-01T10:00:00Z", "2026-03-01T10:00:09Z")


def test_checksum_bits_are_no_part_of_the_link_type(read):
    assert_holds(read(PCAP.header(0x2400_0001), PCAP.record(FRAME)), ONE_PACKET)


@pytest.mark.parametrize(("snap", "size"), [(20, 262_144), (0, 100), (MIB, MIB)])
def test_pcap_records_up_to_the_limit_are_read(read, snap, size):
    result = read(PCAP.header(snap=snap), PCAP.record(udp_frame(7, size)), PCAP.record(FRAME))
    assert_holds(result, (udp_key(7), size), ONE_PACKET)


def test_a_packet_block_of_the_largest_size_is_read(read):
    result = read(PCAPNG.header(), PCAPNG.record(udp_frame(7, MIB - 32)), PCAPNG.record(FRAME))
    assert_holds(result, (udp_key(7), MIB - 32), ONE_PACKET)


@either_format
def test_a_header_alone_is_an_empty_result(read, form):
    result = read(form.header())
    assert tally_of_result(result) == Tally()
    assert (result["start"], result["end"], result["partial"]) == (None, None, False)


@either_format
def test_a_record_without_data_is_unkeyed(read, form):
    assert_holds(read(form.header(), form.record(b"", wire=60), form.record(FRAME)), (None, 60), ONE_PACKET)


@either_format
def test_records_survive_buffer_refills(read, form):
    sizes = [43 + number * 7919 % 1400 for number in range(4000)]
    sizes[1000::700] = [200_001] * 5
    records = (form.record(udp_frame(number % 100, size)) for number, size in enumerate(sizes))
    result = read(form.header(), *records)
    assert_holds(result, *((udp_key(number % 100), size) for number, size in enumerate(sizes)))


@either_order
@pytest.mark.parametrize(
    ("resolution", "offset", "ticks"),
    [
        (None, None, EPOCH * 10**6 + 500_000),
        (3, None, EPOCH * 10**3 + 500),
        (9, None, EPOCH * 10**9 + 500_000_000),
        (12, EPOCH - 100, 100 * 10**12 + 5 * 10**11),
        (0x80 | 10, None, EPOCH * 2**10 + 2**9),
        (0x80 | 40, EPOCH - 100, 100 * 2**40 + 2**39),
        (None, -3600, (EPOCH + 3600) * 10**6 + 500_000),
    ],
)
def test_pcapng_resolutions_and_offsets(read, order, resolution, offset, ticks):
    form = Pcapng(order)
    header = form.header(resolution=resolution, offset=offset, options=form.option(2, b"eth0.7"))
    result = read(header, form.record(FRAME, ticks=ticks))
    assert result["start"] == result["end"] == "2026-03-01T10:00:00.500000Z"


def test_each_section_has_its_own_byte_order_and_interfaces(read):
    big, bare = Pcapng(">"), ipv4(ports(7))
    result = read(
        PCAPNG.header(resolution=0, offset=60),
        PCAPNG.interface(RAW_IP),
        PCAPNG.record(bare, interface=1),
        PCAPNG.record(FRAME, ticks=EPOCH),
        big.header(RAW_IP),
        big.record(bare),
        big.interface(),
        big.record(FRAME, interface=1),
        PCAPNG.section(),
    )
    assert_holds(result, *[ONE_PACKET, (udp_key(7), len(bare))] * 2)
    assert (result["start"], result["end"]) == ("2026-03-01T10:00:00Z", "2026-03-01T10:01:00Z")


def test_a_section_has_at_most_4096_interfaces(capture_file, reader):
    interfaces = PCAPNG.interface(RAW_IP) * 4095 + PCAPNG.interface()
    good = PCAPNG.section() + interfaces + PCAPNG.record(FRAME, interface=4095)
    result, offset = replay_to_damage(capture_file(good, PCAPNG.interface()), reader)
    assert offset == len(good)
    assert_holds(result, ONE_PACKET)


@pytest.mark.parametrize(("ticks", "offset"), [(2**64 - 1, 0), (10**16, -(10**9)), (0, -1), (0, 2**63 - 1)])
def test_a_packet_with_an_impossible_time_is_counted_without_it(read, ticks, offset):
    result = read(PCAPNG.header(offset=offset), PCAPNG.record(FRAME, ticks=ticks))
    assert_holds(result, ONE_PACKET)
    assert (result["start"], result["end"]) == (None, None)


@either_order
def test_simple_blocks_have_no_time(read, order):
    form = Pcapng(order)
    result = read(form.header(), form.simple(FRAME))
    assert_holds(result, ONE_PACKET)
    assert (result["start"], result["end"]) == (None, None)


def test_simple_blocks_leave_the_span_alone(read):
    result = read(PCAPNG.header(), PCAPNG.simple(FRAME), PCAPNG.record(FRAME), PCAPNG.simple(FRAME))
    assert result["start"] == result["end"] == "2026-03-01T10:00:00Z"


def test_the_padding_of_a_simple_block_is_not_data(read):
    result = read(PCAPNG.header(snap=37), PCAPNG.simple(FRAME[:37], wire=900))
    assert_holds(result, ((SRC4, DST4, UDP, 0, 0), 900))


@either_order
def test_obsolete_blocks_are_packets(read, order):
    form = Pcapng(order)
    result = read(form.header(RAW_IP), form.interface(), form.obsolete(FRAME, interface=1, wire=700))
    assert_holds(result, (udp_key(), 700))
    assert result["start"] == "2026-03-01T10:00:00Z"


@pytest.mark.parametrize("size", [0, 20, 3 * MIB])
def test_other_blocks_are_skipped(read, size):
    others = (PCAPNG.block(kind, b"\xff" * size) for kind in (4, 5, 10, 0xBAD, 0x8000_0001))
    assert_holds(read(PCAPNG.header(), *others, PCAPNG.record(FRAME)), ONE_PACKET)


def test_odd_options_are_passed_over_in_silence(read, capfd, caplog):
    odd = PCAPNG.option(2, b"x") + PCAPNG.option(9, b"long") + struct.pack("<HH", 1, 60_000)
    result = read(PCAPNG.section(odd), PCAPNG.interface(options=odd), PCAPNG.record(FRAME, options=odd))
    assert_holds(result, ONE_PACKET)
    assert (capfd.readouterr().err, caplog.text) == ("", "")


@pytest.mark.parametrize(
    ("headers", "blocks"),
    [
        ([PCAP.header()], [PCAP.record(FRAME)] * 2),
        (
            [PCAPNG.section(), PCAPNG.interface(resolution=6)],
            [PCAPNG.record(FRAME), PCAPNG.block(5, bytes(12)), PCAPNG.simple(FRAME), PCAPNG.section()],
        ),
    ],
    ids=["pcap", "pcapng"],
)
def test_a_cut_at_any_offset_keeps_the_whole_records(capture_file, reader, headers, blocks):
    parts = headers + blocks
    whole = b"".join(parts)
    ends = list(accumulate(map(len, parts)))
    for cut in range(ends[0], len(whole) + 1):
        kept = sum(end <= cut for end in ends)
        result, offset = replay_to_damage(capture_file(whole[:cut]), reader)
        assert offset == (None if cut in ends else ends[kept - 1]), cut
        assert result["partial"] == (cut not in ends)
        assert_holds(result, *(ONE_PACKET for part in parts[:kept] if FRAME in part))


@pytest.mark.parametrize("header", [PCAP.header(), PCAPNG.section()], ids=["pcap", "pcapng"])
def test_a_cut_in_the_first_header_is_an_error(capture_file, reader, header):
    for cut in range(len(header)):
        with pytest.raises(CaptureError):
            replay(capture_file(header[:cut]), reader)


DAMAGE = {
    "record over the snap length": (PCAP, PCAP.header(snap=96), PCAP.record(bytes(262_145))),
    "record over 1 MiB": (PCAP, PCAP.header(snap=2**32 - 1), PCAP.record(bytes(MIB + 1))),
    "record of 4 GiB": (PCAP, PCAP.header(snap=2**32 - 1), PCAP.record(FRAME, captured=2**32 - 1)),
    "zeroed record": (PCAP, PCAP.header(), bytes(64)),
} | {
    name: (PCAPNG, PCAPNG.header(), block)
    for name, block in {
        "zeroed block": bytes(64),
        "block under 12 bytes": PCAPNG.block(5, b"", length=8),
        "unaligned block": struct.pack("<II2xI", 5, 14, 14),
        "packet trailer": PCAPNG.record(FRAME, trailer=12),
        "skipped block trailer": PCAPNG.block(5, bytes(8), trailer=12),
        "large skipped block trailer": PCAPNG.block(5, bytes(2 * MIB), trailer=12),
        "section trailer": PCAPNG.section(trailer=12),
        "section byte order": PCAPNG.section(mark=0x11223344),
        "section of 4 GiB": PCAPNG.section(length=2**32 - 4),
        "skipped block of 4 GiB": PCAPNG.block(5, b"", length=2**32 - 4),
        "interface of 4 GiB": PCAPNG.block(1, bytes(8), length=2**32 - 4),
        "packet block of 4 GiB": PCAPNG.record(FRAME, length=2**32 - 4),
        "packet block over 1 MiB": PCAPNG.record(bytes(MIB - 28)),
        "packet overruns its block": PCAPNG.record(bytes(44), captured=45),
        "packet of 4 GiB": PCAPNG.record(FRAME, captured=2**32 - 1),
        "obsolete packet overruns its block": PCAPNG.obsolete(bytes(44), captured=45),
        "simple packet overruns its block": PCAPNG.simple(bytes(44), wire=45),
        "section over 1 MiB": PCAPNG.section(bytes(MIB)),
        "short interface": PCAPNG.block(1, bytes(4)),
        "short obsolete block": PCAPNG.block(2, bytes(16)),
        "short simple block": PCAPNG.block(3, b""),
        "short enhanced block": PCAPNG.block(6, bytes(16)),
        "undeclared interface": PCAPNG.record(FRAME, interface=1),
        "undeclared obsolete interface": PCAPNG.obsolete(FRAME, interface=1),
    }.items()
}


@pytest.mark.parametrize("name", DAMAGE)
def test_damage_is_located_and_costs_little_memory(capture_file, reader, name):
    form, header, bad = DAMAGE[name]
    good = form.record(FRAME)
    replay(capture_file(header), reader)  # Imports stay out of the measurement.
    path = capture_file(header, good, bad, good)
    tracemalloc.start()
    try:
        result, offset = replay_to_damage(path, reader)
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert offset == len(header + good)
    assert result["partial"]
    assert_holds(result, ONE_PACKET)
    assert peak_bytes < 8 * MIB


def test_damage_is_located_beyond_the_first_buffer(capture_file, reader):
    good = PCAP.header() + PCAP.record(udp_frame(size=1001)) * 3000
    result, offset = replay_to_damage(capture_file(good, bytes(16)), reader)
    assert (offset, result["packets"]) == (len(good), 3000)


@pytest.mark.parametrize("packet", [PCAPNG.record(FRAME), PCAPNG.simple(FRAME)], ids=["enhanced", "simple"])
def test_interfaces_end_with_their_section(capture_file, reader, packet):
    before = PCAPNG.header() + PCAPNG.section()
    result, offset = replay_to_damage(capture_file(before, packet), reader)
    assert (offset, result["packets"]) == (len(before), 0)


def test_text_is_no_capture(read):
    with pytest.raises(CaptureError):
        read(b"These are notes about a capture, not the capture itself.\n")


def test_a_missing_file_is_an_os_error(tmp_path, reader):
    with pytest.raises(FileNotFoundError):
        Monitor("1MiB").replay(tmp_path / "absent.pcap", reader=reader)


@pytest.mark.parametrize("front_end", ["auto", "scapy"])
@pytest.mark.parametrize("order", "<>")
def test_an_unknown_pcap_version_is_not_guessed_at(capture_file, front_end, order):
    pcap = Pcap(order)
    header = pcap.header()[:4] + struct.pack(order + "H", 3) + pcap.header()[6:]
    result, offset = replay_to_damage(capture_file(header, pcap.record(udp_frame())), front_end)
    assert (result["packets"], offset) == (0, 0)
