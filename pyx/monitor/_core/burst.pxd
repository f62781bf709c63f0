from .cells cimport Sketch
from .steps cimport Arrivals


cdef void add_burst(Sketch* sketch, const Arrivals* arrivals) noexcept nogil
