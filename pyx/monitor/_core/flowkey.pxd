# A flow's key, in network byte order:
#
#     0       2       4       5                   9 or 21              13 or 37
#     | sport | dport | proto | source (4 or 16)  | destination (4 or 16) |
#
# An IPv4 key is followed by three zero bytes, so that it can be read as two words.

from libc.stdint cimport uint8_t, uint32_t

from .machine cimport BATCH


cdef enum:
    PROTO_AT = 4
    SOURCE_AT = 5
    IPV4_KEY_BYTES = 13
    IPV6_KEY_BYTES = 37
    KEY_STRIDE = 40

    # A key's form. 0 stands for no key.
    IPV4 = 1
    IPV6 = 2


cdef struct Packets:
    # The keyed packets of one batch, a column for each field.
    Py_ssize_t count
    uint8_t keys[BATCH][KEY_STRIDE]
    uint32_t sizes[BATCH]
    uint8_t forms[BATCH]
    uint8_t classes[BATCH]


cdef inline uint8_t form_of(size_t key_bytes) noexcept nogil:
    return IPV4 if key_bytes == IPV4_KEY_BYTES else IPV6
