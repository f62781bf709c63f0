"""The pcap format: a 24-byte file header, then a 16-byte header before each packet (24 bytes if "modified")."""

cimport cython
from libc.stdint cimport int64_t, uint8_t, uint32_t

from .frames cimport Frame
from .machine cimport BATCH, load64, unlikely
from .parser cimport MAX_RECORD, CaptureParser, read32


cdef enum:
    FILE_HEADER = 24
    RECORD_HEADER = 16
    MODIFIED_RECORD_HEADER = 24
    # Writers often state a snap length that their records then exceed, so only more than this is damage.
    USUAL_SNAP_LENGTH = 262144

cdef uint32_t MICROSECOND_MAGIC = 0xA1B2C3D4U
cdef uint32_t NANOSECOND_MAGIC = 0xA1B23C4DU
cdef uint32_t MODIFIED_MAGIC = 0xA1B2CD34U


@cython.final
cdef class PcapParser(CaptureParser):
    cdef bint big_endian
    cdef uint32_t tick_ns  # 0 until the file header is read
    cdef uint32_t header_bytes
    cdef uint32_t link_type
    cdef uint32_t largest_capture

    cdef Py_ssize_t refill(self) except -1 nogil:
        if not self.tick_ns and not self.read_file_header():
            return 0
        if not self.big_endian and self.header_bytes == RECORD_HEADER:
            return self.read_records(False, RECORD_HEADER)  # constants make the usual case's loop tighter
        return self.read_records(self.big_endian, self.header_bytes)

    cdef bint read_file_header(self) noexcept nogil:
        if self.end - self.cursor < FILE_HEADER:
            return False
        self.big_endian = self.cursor[0] == 0xA1
        cdef uint32_t magic = read32(self.cursor, self.big_endian)
        if magic not in (MICROSECOND_MAGIC, NANOSECOND_MAGIC, MODIFIED_MAGIC):
            self.fault = "the file header is not pcap's"
            return False
        self.tick_ns = 1 if magic == NANOSECOND_MAGIC else 1000
        self.header_bytes = MODIFIED_RECORD_HEADER if magic == MODIFIED_MAGIC else RECORD_HEADER
        cdef uint32_t snap_length = read32(self.cursor + 16, self.big_endian)
        self.largest_capture = min(max(snap_length, <uint32_t>USUAL_SNAP_LENGTH), <uint32_t>MAX_RECORD)
        # The upper half of the field describes the frame check sequence.
        self.link_type = read32(self.cursor + 20, self.big_endian) & 0xFFFF
        self.cursor += FILE_HEADER
        return True

    cdef inline Py_ssize_t read_records(self, bint big_endian, size_t header_bytes) noexcept nogil:
        cdef const uint8_t* record = self.cursor
        cdef const uint8_t* end = self.end
        cdef Frame* frame = self.frames
        cdef Frame* frames_end = frame + <int>BATCH
        cdef int64_t tick_ns = self.tick_ns
        cdef uint32_t link_type = self.link_type, largest = self.largest_capture, captured
        while frame != frames_end and <size_t>(end - record) >= header_bytes:
            captured = read32(record + 8, big_endian)
            if unlikely(captured > largest):
                self.fault = "a record's length is impossibly large"
                break
            if unlikely(captured == 0) and load64(record) | load64(record + 8) == 0:
                self.fault = "a record's header is all zeros"
                break
            if <size_t>(end - record) < header_bytes + captured:
                break
            frame.data = record + header_bytes
            frame.time_ns = (read32(record, big_endian) * <int64_t>1_000_000_000
                             + read32(record + 4, big_endian) * tick_ns)
            frame.captured_bytes = captured
            frame.wire_bytes = read32(record + 12, big_endian)
            frame.link_type = link_type
            frame += 1
            record += header_bytes + captured
        self.cursor = record
        return frame - self.frames
