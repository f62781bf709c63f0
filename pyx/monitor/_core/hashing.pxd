# Seeded hashing and random numbers.
#
# A key is hashed once, to 64 bits, with two wide multiplies per 16 bytes. Each row or part then takes its
# own column from the top bits of that hash times its own random odd number, so rows collide independently.
# Stored sketches and reports depend on every value here: a change needs a new HASH_ID.

from libc.stdint cimport uint8_t, uint32_t, uint64_t

from .machine cimport load64, load_short, mul_high


cdef enum:
    HASH_ID = 1


cdef struct Secrets:
    uint64_t a, b, c, d


cdef inline uint64_t split_mix(uint64_t* state) noexcept nogil:
    """SplitMix64 (Steele, Lea and Flood): turns any seed, however regular, into unrelated words."""
    state[0] += 0x9E3779B97F4A7C15ULL
    cdef uint64_t word = state[0]
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9ULL
    word = (word ^ word >> 27) * 0x94D049BB133111EBULL
    return word ^ word >> 31


cdef enum Purpose:
    # One seed serves several purposes; each draws from a stream of its own.
    FOR_KEYS = 1
    FOR_ROWS = 2
    FOR_COUNT_PART = 3
    FOR_ADMISSION = 4


cdef inline uint64_t stream_for(uint64_t seed, Purpose purpose) noexcept nogil:
    cdef uint64_t state = split_mix(&seed) ^ <uint64_t>purpose
    return split_mix(&state)


cdef inline Secrets secrets_from(uint64_t seed) noexcept nogil:
    cdef uint64_t state = stream_for(seed, FOR_KEYS)
    cdef Secrets secrets
    secrets.a = split_mix(&state)
    secrets.b = split_mix(&state)
    secrets.c = split_mix(&state)
    secrets.d = split_mix(&state)
    return secrets


cdef inline uint64_t fold(uint64_t a, uint64_t b) noexcept nogil:
    return a * b ^ mul_high(a, b)


cdef inline uint64_t next_random(uint64_t* state) noexcept nogil:
    """One multiply a draw, for the per-packet path."""
    state[0] += 0x9E3779B97F4A7C15ULL
    return fold(state[0], state[0] ^ 0xD6E8FEB86659FD93ULL)


cdef inline uint64_t hash_words(const Secrets* secrets, uint64_t first, uint64_t second,
                                uint64_t salt) noexcept nogil:
    first ^= secrets.a
    second ^= secrets.b
    return fold(first * second ^ secrets.c ^ salt, mul_high(first, second) ^ secrets.d)


cdef inline uint64_t hash_bytes(const Secrets* secrets, const uint8_t* key, size_t size,
                                uint64_t salt) noexcept nogil:
    """Equals hash_words on the zero-padded key up to 16 bytes; the salt must tell lengths apart."""
    while size > 16:
        salt = hash_words(secrets, load64(key), load64(key + 8), salt)
        key += 16
        size -= 16
    return hash_words(secrets, load_short(key, size), load_short(key + 8, size - 8) if size > 8 else 0, salt)


cdef inline uint32_t scale(uint32_t uniform, uint32_t limit) noexcept nogil:
    """Maps 32 uniform bits to [0, limit) without dividing."""
    return <uint64_t>uniform * limit >> 32


cdef inline uint32_t column_of(uint64_t key_hash, uint64_t multiplier, uint32_t width) noexcept nogil:
    return scale(key_hash * multiplier >> 32, width)
