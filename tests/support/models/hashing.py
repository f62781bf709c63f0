"""The core's hashes and random numbers, which a model must share to agree with it exactly."""

WORD, HALF = 2**64 - 1, 2**32 - 1
FOR_KEYS, FOR_ROWS, FOR_COUNT_PART, FOR_ADMISSION, FOR_ROUNDING = range(1, 6)


def dice(state):
    """SplitMix64."""
    while True:
        state = word = state + 0x9E3779B97F4A7C15 & WORD
        word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 & WORD
        word = (word ^ word >> 27) * 0x94D049BB133111EB & WORD
        yield word ^ word >> 31


def stream_for(seed, purpose):
    return next(dice(next(dice(seed)) ^ purpose))


def coin(stream, position):
    word = position * 0x9E3779B9 + stream & HALF
    word = (word ^ word >> 16) * 0x21F0AAAD + (stream >> 32) & HALF
    word = (word ^ word >> 15) * 0x735A2D97 & HALF
    return word ^ word >> 15


def own_coin(key_hash):
    """A coin that depends on nothing but the key."""
    return coin(key_hash >> 32, key_hash & HALF)


def scale(uniform, limit):
    return uniform * limit >> 32


def row_hash(key_hash, row_word):
    return (key_hash >> 32) * (row_word >> 32 | 1) + (key_hash & HALF) * (row_word & HALF | 1) & HALF


def hasher(seed):
    """A function from bytes and a salt to 64 bits."""
    secrets = dice(stream_for(seed, FOR_KEYS))
    a, b, c, d = (next(secrets) for _ in range(4))

    def hash_bytes(data, salt):
        for start in range(0, len(data) or 1, 16):
            second, first = divmod(int.from_bytes(data[start : start + 16], "little"), 2**64)
            high, low = divmod((first ^ a) * (second ^ b), 2**64)
            high, low = divmod((low ^ c ^ salt) * (high ^ d), 2**64)
            salt = low ^ high
        return salt

    return hash_bytes


def plain(key):
    """One value for all the spellings of a key."""
    if isinstance(key, int):
        return key & WORD
    return key.encode() if isinstance(key, str) else key
