"""The per-packet pipeline: decode, classify, hash, count.

Frames pass through in batches, one tight loop per stage, with no Python object and no GIL. Every structure
sees packets in their own order, so results do not depend on where batches begin and end.
"""

cimport cython
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

from .arena cimport Arena
from .burst cimport Arrivals, add_burst
from .classify cimport Classifier
from .countmin cimport CountMinTable, Updates
from .decode cimport decode_frames
from .flowkey cimport IPV4, IPV4_KEY_BYTES, IPV6, IPV6_KEY_BYTES, KEY_STRIDE, Packets
from .frames cimport NO_TIME, Frame, FrameSource
from .hashing cimport Hashes, Secrets, halves, hash_bytes, hash_words, set_hash
from .machine cimport BATCH, apart_void, likely, load64
from .topk cimport TopK


cdef struct Tally:
    uint64_t packets
    uint64_t bytes


cdef struct Window:
    Tally total
    uint64_t first_ns  # NO_TIME, read as unsigned, until a packet has a time
    int64_t last_ns


def tally_bytes(Py_ssize_t class_count):
    """The size of the block that an engine takes from the arena."""
    return sizeof(Window) + class_count * sizeof(Tally)


cdef apart_void tally_frames(Window* shared, const Frame* frames, Py_ssize_t count) noexcept nogil:
    cdef Window window = shared[0]
    cdef const Frame* frame
    for frame in frames[:count]:
        window.total.bytes += frame.wire_bytes
        window.first_ns = min(window.first_ns, <uint64_t>frame.time_ns)
        window.last_ns = max(window.last_ns, frame.time_ns)
    window.total.packets += count
    shared[0] = window


cdef apart_void tally_classes(Tally* classes, const Packets* packets) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(packets.count):
        classes[packets.classes[i]].packets += 1
        classes[packets.classes[i]].bytes += packets.sizes[i]


cdef apart_void hash_keys(Secrets secrets, const Packets* packets, Hashes* hashes) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(packets.count):
        if likely(packets.forms[i] == IPV4):
            set_hash(hashes, i, hash_words(&secrets, load64(packets.keys[i]), load64(&packets.keys[i][8]), IPV4))
        else:
            set_hash(hashes, i, hash_bytes(&secrets, packets.keys[i], IPV6_KEY_BYTES, IPV6))


@cython.final
cdef class Engine:
    """Not safe to share between threads: callers take turns."""

    cdef Arena arena
    cdef Classifier classifier
    cdef readonly CountMinTable class_table
    cdef readonly TopK topk
    cdef bint by_bytes
    cdef Window* window
    cdef Tally* classes

    cdef Packets packets
    cdef Hashes hashes
    cdef uint32_t ones[BATCH]

    def __cinit__(self, Arena arena not None, Classifier classifier not None,
                  CountMinTable class_table not None, TopK topk not None, bint by_bytes):
        if class_table.group_count != classifier.class_count:
            raise ValueError("the class table needs one range of columns for each class")
        self.arena, self.classifier, self.class_table, self.topk = arena, classifier, class_table, topk
        self.by_bytes = by_bytes
        self.window = <Window*>arena.take(tally_bytes(classifier.class_count))
        self.classes = <Tally*>(self.window + 1)
        self.window.first_ns = self.window.last_ns = NO_TIME
        for i in range(BATCH):
            self.ones[i] = 1

    def drain(self, FrameSource source not None):
        """Counts every frame that the source has at hand."""
        cdef Py_ssize_t count
        with nogil:
            while True:
                count = source.refill()
                if not count:
                    break
                self.count_frames(source.frames, count)

    cdef void count_frames(self, const Frame* frames, Py_ssize_t count) noexcept nogil:
        cdef Packets* packets = &self.packets
        tally_frames(self.window, frames, count)
        decode_frames(frames, count, packets)
        self.classifier.classify(packets)
        tally_classes(self.classes, packets)
        hash_keys(self.topk.sketch.secrets, packets, &self.hashes)
        cdef Arrivals arrivals = Arrivals(
            keys=&packets.keys[0][0], key_stride=KEY_STRIDE, forms=&packets.forms[0], hashes=&self.hashes,
            weights=&packets.sizes[0], others=&self.ones[0], count=packets.count)
        if not self.by_bytes:
            arrivals.weights, arrivals.others = arrivals.others, arrivals.weights
        cdef Updates updates = Updates(hashes=&self.hashes, weights=arrivals.weights, groups=&packets.classes[0],
                                       depths=NULL, group=0, count=packets.count)
        self.class_table.add(&updates)
        add_burst(&self.topk.sketch, &arrivals)

    @property
    def total(self):
        """(packets, bytes), keyed or not."""
        return self.window.total.packets, self.window.total.bytes

    @property
    def class_totals(self):
        """(packets, bytes) for each class."""
        return [(self.classes[i].packets, self.classes[i].bytes) for i in range(self.classifier.class_count)]

    @property
    def span_ns(self):
        """The earliest and the latest packet's time, or None if no packet had one."""
        return None if self.window.last_ns == NO_TIME else (self.window.first_ns, self.window.last_ns)

    def class_table_estimate(self, bytes key not None):
        """What the class table holds for a flow: never less than its size, unless it is 2^32 - 1."""
        cdef Py_ssize_t group = self.classifier.class_of(key)
        cdef uint8_t form = IPV4 if len(key) == IPV4_KEY_BYTES else IPV6
        cdef uint64_t key_hash = hash_bytes(&self.topk.sketch.secrets, key, len(key), form)
        return self.class_table.estimate(halves(key_hash), group, self.class_table.depth)
