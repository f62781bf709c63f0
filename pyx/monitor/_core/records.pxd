# A resident as a plain record, which owes nothing to how the sketch lays out its cells. Little-endian:
#
#     0          8       16      24                32       40      41
#     | strategy | count | other | frozen (signed) | margin | flags | key ...
#
# The low two bits of the flags are the key's form, which gives its length.

cdef enum:
    RECORD_HEAD = 41
    RECORD_EXACT = 4
