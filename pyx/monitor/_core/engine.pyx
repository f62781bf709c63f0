"""The per-packet pipeline: decode, classify, hash, count.

Frames pass through in batches, one tight loop per stage, with no Python object and no GIL. Every structure
sees packets in their own order, so results do not depend on where batches begin and end.
"""

cimport cython
from cpython.object cimport PyObject
from libc.stdint cimport INT64_MAX, int64_t, uint32_t, uint64_t
from libc.string cimport memset

from .arena cimport Arena
from .burst cimport Arrivals, add_burst
from .classify cimport Classifier
from .decode cimport Decoder
from .flowkey cimport KEY_STRIDE, Packets
from .flowtable cimport FlowTable
from .frames cimport NO_TIME, Frame, FrameSource
from .hashing cimport Hashes, Secrets, secrets_from
from .machine cimport BATCH, apart_void, unlikely
from .view cimport View, hash_keys


cdef enum:
    MAX_VIEWS = 512

cdef enum Stop:
    SOURCE_EMPTY
    FRAME_OUTSIDE
    LOOKED_AHEAD

# Why drain() returned.
EMPTY, OUTSIDE, NEEDS_PLAN = <int>SOURCE_EMPTY, <int>FRAME_OUTSIDE, <int>LOOKED_AHEAD


cdef struct Tally:
    uint64_t packets
    uint64_t bytes


cdef struct Totals:
    Tally all
    uint64_t late_packets
    uint64_t first_ns  # NO_TIME, read as unsigned, until a packet has a time
    int64_t last_ns


def tally_bytes(Py_ssize_t class_count):
    """The size of the block that an engine takes from the arena."""
    return sizeof(Totals) + class_count * sizeof(Tally)


cdef apart_void tally_frames(const Frame* frames, Py_ssize_t count, Totals* result) noexcept nogil:
    cdef Totals totals = Totals(Tally(count, 0), 0, <uint64_t>NO_TIME, NO_TIME)
    cdef const Frame* frame
    for frame in frames[:count]:
        totals.all.bytes += frame.wire_bytes
        totals.first_ns = min(totals.first_ns, <uint64_t>frame.time_ns)
        totals.last_ns = max(totals.last_ns, frame.time_ns)
    result[0] = totals


cdef apart_void tally_classes(Tally* classes, const Packets* packets) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(packets.count):
        classes[packets.classes[i]].packets += 1
        classes[packets.classes[i]].bytes += packets.sizes[i]


@cython.final
cdef class Engine:
    """Not safe to share between threads: callers take turns."""

    cdef Arena arena
    cdef Decoder decoder
    cdef Classifier classifier
    cdef FlowTable flow_table
    cdef tuple view_objects
    cdef PyObject* views[MAX_VIEWS]
    cdef Py_ssize_t view_count
    cdef bint by_bytes
    cdef Secrets secrets
    cdef Totals* totals
    cdef Tally* classes
    cdef int64_t earliest_ns, start_ns, last_ns

    cdef Packets packets, projected
    cdef Hashes hashes, projected_hashes
    cdef uint32_t ones[BATCH]

    def __cinit__(self, Arena arena not None, Decoder decoder not None, Classifier classifier not None,
                  FlowTable flow_table not None, tuple views not None, bint by_bytes):
        if flow_table.audit.class_count != classifier.class_count or len(views) > MAX_VIEWS:
            raise ValueError("the table needs a sample for each class, and there can be at most 512 views")
        self.arena, self.decoder, self.classifier, self.flow_table = arena, decoder, classifier, flow_table
        self.view_objects, self.view_count, self.by_bytes = views, len(views), by_bytes
        for i in range(self.view_count):
            self.views[i] = <PyObject*><View?>views[i]
        for i in range(BATCH):
            self.ones[i] = 1
        self.totals = <Totals*>arena.take(tally_bytes(classifier.class_count))
        self.classes = <Tally*>(self.totals + 1)
        self.restart(0)

    def restart(self, uint64_t seed, int64_t earliest_ns=0, int64_t start_ns=0, int64_t last_ns=INT64_MAX):
        """Empties the totals and the views. The flow table must be restarted with the same seed.

        Frames from `earliest_ns` to `last_ns` belong to the new window. Those before `start_ns` are late.
        """
        memset(self.totals, 0, tally_bytes(self.classifier.class_count))
        self.totals.first_ns, self.totals.last_ns = <uint64_t>NO_TIME, NO_TIME
        self.earliest_ns, self.start_ns, self.last_ns = earliest_ns, start_ns, last_ns
        self.secrets = secrets_from(seed)
        for view in self.view_objects:
            view.topk.restart(seed)

    def drain(self, FrameSource source not None, bint any_time=False):
        """Counts the source's frames until it is EMPTY, the next is OUTSIDE the window, or the table NEEDS_PLAN."""
        cdef int stop
        with nogil:
            stop = self.count_source(source, any_time)
        return stop

    cdef int count_source(self, FrameSource source, bint any_time) except -1 nogil:
        cdef const Frame* frames
        cdef Py_ssize_t count
        cdef Totals batch
        while source.pending():
            frames, count = source.frames + source.taken, min(source.filled - source.taken, self.flow_table.room())
            if not count:
                return LOOKED_AHEAD
            tally_frames(frames, count, &batch)
            if unlikely(batch.first_ns < <uint64_t>self.start_ns or batch.last_ns > self.last_ns):
                count = self.tally_inside(frames, count, any_time, &batch)
                if not count:
                    return FRAME_OUTSIDE
            self.count_frames(frames, count, batch)
            source.taken += count
        return SOURCE_EMPTY

    cdef Py_ssize_t tally_inside(self, const Frame* frames, Py_ssize_t count, bint any_time,
                                 Totals* batch) noexcept nogil:
        """Tallies the frames before the first that is outside the window, and says how many they are."""
        cdef Py_ssize_t inside = 0, late = 0
        cdef int64_t time_ns
        while inside < count:
            time_ns = frames[inside].time_ns
            if time_ns != NO_TIME and not self.start_ns <= time_ns <= self.last_ns:
                if not any_time and not self.earliest_ns <= time_ns <= self.last_ns:
                    break
                late += 1
            inside += 1
        tally_frames(frames, inside, batch)
        batch.late_packets = late
        return inside

    cdef int count_frames(self, const Frame* frames, Py_ssize_t count, Totals batch) except -1 nogil:
        cdef Packets* packets = &self.packets
        cdef Py_ssize_t i
        self.decoder.decode(frames, count, packets)  # first, since only this can fail
        if self.decoder.ip_bytes:
            batch.all.bytes = 0
            for i in range(packets.count):
                batch.all.bytes += packets.sizes[i]
        self.totals.all.packets += count
        self.totals.all.bytes += batch.all.bytes
        self.totals.late_packets += batch.late_packets
        self.totals.first_ns = min(self.totals.first_ns, batch.first_ns)
        self.totals.last_ns = max(self.totals.last_ns, batch.last_ns)

        self.classifier.classify(packets)
        tally_classes(self.classes, packets)
        hash_keys(self.secrets, packets, &self.hashes)
        self.flow_table.add(&self.hashes, &packets.sizes[0] if self.by_bytes else &self.ones[0], packets.classes,
                            packets.count)
        for i in range(self.view_count):
            self.count_view(<View>self.views[i])
        return 0

    cdef void count_view(self, View view) noexcept nogil:
        cdef Packets* packets = &self.packets
        cdef Hashes* hashes = &self.hashes
        if not view.whole_flows:
            packets, hashes = &self.projected, &self.projected_hashes
            view.project(&self.packets, packets)
            hash_keys(self.secrets, packets, hashes)
        cdef Arrivals arrivals = Arrivals(keys=&packets.keys[0][0], key_stride=KEY_STRIDE, forms=&packets.forms[0],
                                          hashes=hashes, weights=&packets.sizes[0], others=&self.ones[0],
                                          count=packets.count)
        if not self.by_bytes:
            arrivals.weights, arrivals.others = arrivals.others, arrivals.weights
        add_burst(&view.topk.sketch, &arrivals)

    @property
    def total(self):
        """(packets, bytes), keyed or not."""
        return self.totals.all.packets, self.totals.all.bytes

    @property
    def late_packets(self):
        return self.totals.late_packets

    @property
    def class_totals(self):
        """(packets, bytes) for each class."""
        return [(self.classes[i].packets, self.classes[i].bytes) for i in range(self.classifier.class_count)]

    @property
    def span_ns(self):
        """The earliest and the latest packet's time, or None if no packet had one."""
        return None if self.totals.last_ns == NO_TIME else (self.totals.first_ns, self.totals.last_ns)
