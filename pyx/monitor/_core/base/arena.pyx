"""The one allocation that holds all counting state.

Structures take their blocks at start, each on its own cache line, and then the arena is sealed. Every
page is written at once, so a process that has started has all the memory it will ever count in.
"""

cimport cython
from libc.stdlib cimport free
from libc.string cimport memset
from posix.stdlib cimport posix_memalign

from .machine cimport LINE
from .pages cimport HUGE_PAGE, prefer_huge_pages

LINE_BYTES = LINE


@cython.final
cdef class Arena:
    def __cinit__(self, size_t capacity_bytes):
        cdef size_t huge_bytes = capacity_bytes - capacity_bytes % HUGE_PAGE
        if posix_memalign(<void**>&self.base, HUGE_PAGE if huge_bytes else LINE, capacity_bytes or 1):
            raise MemoryError(f"cannot allocate {capacity_bytes:,} bytes")
        if huge_bytes:
            prefer_huge_pages(self.base, huge_bytes)
        memset(self.base, 0, capacity_bytes)
        self.capacity_bytes = capacity_bytes

    def __dealloc__(self):
        free(self.base)

    cdef void* take(self, size_t size_bytes) except NULL:
        """A zeroed block. The padding before it counts as used."""
        cdef size_t start = (self.used_bytes + LINE - 1) // LINE * LINE
        if self.sealed:
            raise MemoryError("the arena is sealed")
        if start > self.capacity_bytes or size_bytes > self.capacity_bytes - start:
            raise MemoryError(f"{size_bytes:,} more bytes do not fit an arena of {self.capacity_bytes:,}")
        self.used_bytes = start + size_bytes
        return self.base + start

    def seal(self):
        self.sealed = True
