"""What the pcap and pcapng parsers share.

A parser does no I/O and allocates nothing. It is fed a chunk, yields the whole records in it as frames
that point into the chunk, and is then fed the unparsed rest followed by more.
"""

from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer

# The unparsed rest of a chunk is always shorter than this: the largest record and its header.
MAX_REST_BYTES = MAX_RECORD + 32


cdef class CaptureParser(FrameSource):
    def __dealloc__(self):
        PyBuffer_Release(&self.chunk)

    def feed(self, chunk):
        """Starts on a chunk, which must begin with the unparsed rest of the one before."""
        self.chunk_offset += self.cursor - <const uint8_t*>self.chunk.buf
        PyBuffer_Release(&self.chunk)
        self.cursor = self.end = self.chunk.buf = NULL
        self.taken = self.filled = 0
        PyObject_GetBuffer(chunk, &self.chunk, PyBUF_SIMPLE)
        self.cursor = <const uint8_t*>self.chunk.buf
        self.end = self.cursor + self.chunk.len

    cdef uint64_t record_offset(self) noexcept nogil:
        return self.chunk_offset + (self.cursor - <const uint8_t*>self.chunk.buf)

    @property
    def rest_bytes(self):
        """How much of the chunk's end is still unparsed."""
        return self.end - self.cursor

    @property
    def offset(self):
        """Where in the file the first unfinished record starts. In a whole file that is its end."""
        return self.record_offset()

    @property
    def damage(self):
        """Why the record at `offset` cannot be read, or None."""
        return self.fault.decode() if self.fault else None
