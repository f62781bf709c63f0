"""Hands batches from the thread that reads them to threads that count them, through a ring without locks.

Every taker sees every batch, in order, and works on structures that no other thread touches. So the result is
that of one thread, bit for bit, and the budget is not divided.
"""

cimport cython
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from posix.unistd cimport usleep


cdef extern from *:
    """
    #include <sched.h>
    #define ft_read_shared(at) __atomic_load_n(at, __ATOMIC_ACQUIRE)
    #define ft_write_shared(at, value) __atomic_store_n(at, value, __ATOMIC_RELEASE)
    #ifdef __x86_64__
    #define ft_relax() __builtin_ia32_pause()
    #else
    #define ft_relax()
    #endif
    """
    uint64_t read_shared "ft_read_shared" (const uint64_t* at) nogil
    void write_shared "ft_write_shared" (uint64_t* at, uint64_t value) nogil
    void relax "ft_relax" () nogil
    int sched_yield() nogil


cdef enum:
    RING_SIZE = 32
    SPINS = 200
    YIELDS = 400
    LONGEST_SLEEP_US = 2000


cdef inline void back_off(unsigned int* tries) noexcept nogil:
    """Spins while the wait may be for one batch, and sleeps once it is for slow input."""
    tries[0] = min(tries[0] + 1, <unsigned int>(SPINS + YIELDS + LONGEST_SLEEP_US // 20))
    if tries[0] <= SPINS:
        relax()
    elif tries[0] <= SPINS + YIELDS:
        sched_yield()
    else:
        usleep(20 * (tries[0] - SPINS - YIELDS))


@cython.final
cdef class Relay:
    def __cinit__(self, int takers):
        """With no takers there is one batch, which the giver uses itself."""
        if not 0 <= takers <= MAX_TAKERS:
            raise ValueError(f"a relay cannot have {takers} takers")
        self.takers, self.ring_size = takers, RING_SIZE if takers else 1
        self.ring = <Baton*>PyMem_Calloc(self.ring_size, sizeof(Baton))
        if not self.ring:
            raise MemoryError

    def __dealloc__(self):
        PyMem_Free(self.ring)

    cdef Baton* to_fill(self) noexcept nogil:
        cdef uint64_t batch = self.given.batches
        if batch >= self.known_free and batch >= self.ring_size:
            self.known_free = batch + self.ring_size // 4 + 1
            self.wait_for(self.known_free - self.ring_size)
        return &self.ring[batch & self.ring_size - 1]

    cdef void give(self) noexcept nogil:
        write_shared(&self.given.batches, self.given.batches + 1)

    cdef const Baton* take(self, int taker) noexcept nogil:
        """The taker's next batch; NULL once the relay is closed and there is none."""
        cdef uint64_t batch = self.taken[taker].batches
        cdef unsigned int tries = 0
        while read_shared(&self.given.batches) == batch:
            if read_shared(&self.closed) and read_shared(&self.given.batches) == batch:
                return NULL
            back_off(&tries)
        return &self.ring[batch & self.ring_size - 1]

    cdef void release(self, int taker) noexcept nogil:
        write_shared(&self.taken[taker].batches, self.taken[taker].batches + 1)

    cdef void wait_for(self, uint64_t batches) noexcept nogil:
        cdef unsigned int tries = 0
        cdef int taker
        for taker in range(self.takers):
            while read_shared(&self.taken[taker].batches) < batches:
                back_off(&tries)

    def catch_up(self):
        """Returns once the takers are done with all that was given, so that their structures can be read."""
        with nogil:
            self.wait_for(self.given.batches)

    def close(self):
        """Lets the takers end. Nothing may be given afterwards."""
        write_shared(&self.closed, 1)
