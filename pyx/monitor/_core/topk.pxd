from .arena cimport Arena
from .cells cimport Sketch


cdef class TopK:
    cdef Arena arena
    cdef Sketch sketch
