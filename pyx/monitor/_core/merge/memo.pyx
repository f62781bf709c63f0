"""A growing table of numbers by numbers, which spares a question most calls into Python."""

cimport cython
from cpython.mem cimport PyMem_Calloc, PyMem_Free


@cython.final
cdef class Memo:
    def __cinit__(self):
        self.bits = 8
        self.slots = <Remembered*>PyMem_Calloc(1 << self.bits, sizeof(Remembered))
        if not self.slots:
            raise MemoryError

    def __dealloc__(self):
        PyMem_Free(self.slots)

    cdef int remember(self, uint64_t key, uint32_t value) except -1:
        """The key must be new, and not 0."""
        cdef size_t size = <size_t>1 << self.bits, at
        cdef Remembered* larger
        if 2 * self.count >= size:
            larger = <Remembered*>PyMem_Calloc(2 * size, sizeof(Remembered))
            if not larger:
                raise MemoryError
            for at in range(size):
                if self.slots[at].key:
                    slot_of(larger, self.bits + 1, self.slots[at].key)[0] = self.slots[at]
            PyMem_Free(self.slots)
            self.slots, self.bits = larger, self.bits + 1
        slot_of(self.slots, self.bits, key)[0] = Remembered(key, value)
        self.count += 1
        return 0
