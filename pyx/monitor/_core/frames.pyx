"""What every front end hands to the engine: batches of captured frames."""

cimport cython
from libc.stdint cimport INT64_MAX


cdef class FrameSource:
    """A front end. Subclasses override refill."""

    cdef Py_ssize_t refill(self) noexcept nogil:
        """Fills `frames` and says how many there are; 0 when no more are at hand.

        The frames' data stays valid until the next call.
        """
        return 0


@cython.final
cdef class FrameList(FrameSource):
    """Frames that were read in Python, gathered into one batch."""

    cdef list buffers
    cdef Py_ssize_t waiting

    def __cinit__(self):
        self.buffers = [None] * BATCH

    def append(self, bytes data not None, long link_type, uint32_t wire_bytes, time_ns):
        """Adds a frame, and says whether the batch is now full and must be counted."""
        if self.waiting == BATCH:
            raise BufferError("the batch is full")
        cdef Frame* frame = &self.frames[self.waiting]
        self.buffers[self.waiting] = data
        frame.data = data
        frame.captured_bytes = len(data)
        frame.wire_bytes = wire_bytes
        frame.link_type = <uint32_t>link_type
        frame.time_ns = time_ns if time_ns is not None and 0 <= time_ns <= INT64_MAX else NO_TIME
        self.waiting += 1
        return self.waiting == BATCH

    cdef Py_ssize_t refill(self) noexcept nogil:
        cdef Py_ssize_t count = self.waiting
        self.waiting = 0
        return count
