"""Finds the AS or the country of millions of addresses in MMDB files.

A file starts with a binary tree over the bits of an address, and its leaves point to records. Far fewer records than
addresses turn up in a question. So only the tree is walked here, and the library reads each record once.
"""

cimport cython
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.stdint cimport uint64_t

from ..base.machine cimport load16_big, load32_big
from .memo cimport Remembered, slot_of


cdef enum:
    START_BITS = 16
    IPV4_DEPTH = 96  # In a tree of IPv6, the IPv4 addresses are under this many zero bits.


cdef inline uint32_t load24_big(const uint8_t* at) noexcept nogil:
    return <uint32_t>load16_big(at) << 8 | at[2]


cdef inline uint32_t child_of(const Tree* tree, uint32_t node, int bit) noexcept nogil:
    """A number that is no node's is a leaf, and its own child."""
    if node >= tree.node_count:
        return node
    cdef const uint8_t* at = tree.nodes + <size_t>node * (tree.record_bits // 4)
    if tree.record_bits == 24:
        return load24_big(at + 3 * bit)
    if tree.record_bits == 32:
        return load32_big(at + 4 * bit)
    return load24_big(at + 4 * bit) | <uint32_t>(at[3] >> 4 * (1 - bit) & 15) << 24  # Both share the middle byte.


cdef inline uint32_t leaf_of(const Tree* tree, const uint8_t* address, bint ipv6) noexcept nogil:
    """It is `node_count` for an address that has no record."""
    if ipv6 and not tree.has_ipv6:
        return tree.node_count
    cdef uint32_t node = 0 if ipv6 else tree.ipv4_starts[load16_big(address)]
    cdef int depth = 0 if ipv6 else START_BITS
    while node < tree.node_count and depth < (128 if ipv6 else 32):
        node = child_of(tree, node, address[depth >> 3] >> 7 - (depth & 7) & 1)
        depth += 1
    return node


@cython.final
cdef class SearchTree:
    def __cinit__(self, const uint8_t[::1] file not None, uint32_t node_count, int record_bits, bint has_ipv6):
        """Takes a file's bytes, and what its metadata says of the tree."""
        cdef uint32_t* starts
        cdef int depth, at
        if record_bits not in (24, 28, 32) or <uint64_t>node_count * (record_bits // 4) >= <uint64_t>len(file):
            raise ValueError("its search tree is impossible")
        starts = <uint32_t*>PyMem_Calloc(1 << START_BITS, sizeof(uint32_t))
        if not starts:
            raise MemoryError
        self.file, self.tree = file, Tree(&file[0], node_count, record_bits, has_ipv6, starts)
        for _ in range(IPV4_DEPTH * has_ipv6):
            starts[0] = child_of(&self.tree, starts[0], 0)
        for depth in range(START_BITS):
            for at in range((2 << depth) - 1, -1, -1):
                starts[at] = child_of(&self.tree, starts[at >> 1], at & 1)

    def __dealloc__(self):
        PyMem_Free(self.tree.ipv4_starts)


@cython.final
cdef class GeoLookup:
    """It serves one question. Once `failure` holds an exception, its answers mean nothing."""

    def __cinit__(self, tuple trees not None, read_record):
        """`read_record` takes a tree's index and a packed address, and gives a number. The first that is not 0 wins."""
        self.owned, self.tree_count, self.read_record, self.values = trees, len(trees), read_record, Memo()
        self.trees = <Tree*>PyMem_Calloc(len(trees) + 1, sizeof(Tree))
        if not self.trees:
            raise MemoryError
        for at, tree in enumerate(trees):
            self.trees[at] = (<SearchTree?>tree).tree

    def __dealloc__(self):
        PyMem_Free(self.trees)

    cdef uint32_t value_of(self, const uint8_t* address, bint ipv6) noexcept nogil:
        cdef const Remembered* known
        cdef uint32_t leaf, value = 0
        cdef size_t at = 0
        while not value and at < self.tree_count:
            leaf = leaf_of(&self.trees[at], address, ipv6)
            if leaf != self.trees[at].node_count:
                known = slot_of(self.values.slots, self.values.bits, <uint64_t>(at + 1) << 32 | leaf)
                value = known.value
                if not known.key:
                    with gil:
                        value = self.read(at, leaf, address, ipv6)
            at += 1
        return value

    cdef uint32_t read(self, size_t tree, uint32_t leaf, const uint8_t* address, bint ipv6) noexcept:
        cdef uint32_t value = 0
        if self.failure is None:
            try:
                value = self.read_record(tree, address[:16 if ipv6 else 4])
                self.values.remember(<uint64_t>(tree + 1) << 32 | leaf, value)
            except BaseException as error:  # The loops above cannot pass it on, not even Ctrl-C.
                self.failure = error
        return value
