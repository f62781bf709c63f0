from libc.stdint cimport uint8_t

from .decode cimport Decoder
from .flowkey cimport Packets
from .frames cimport FrameSource
from .pcap cimport PcapParser
from .totals cimport Totals


cdef PcapParser express_parser(FrameSource source, Decoder decoder)
cdef const uint8_t* read_express(PcapParser parser, Decoder decoder, Packets* packets, Totals* totals) noexcept nogil
