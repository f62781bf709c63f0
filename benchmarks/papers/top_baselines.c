/* Top-K baselines that must see every arrival. Each is an array of buckets in memory that the caller zeroed. */

#include <math.h>
#include <stddef.h>
#include <stdint.h>

enum { CELLS = 8, COUNTERS = 16 };
enum kind { RA, SPACESAVING, FREQUENT, HEAVYGUARDIAN, UNBIASED_SPACESAVING, WAVING };

/* A count of 0 marks a free cell. */
struct cells {
    uint32_t key[CELLS];
    uint32_t count[CELLS];
};

struct waving_bucket {
    struct cells cells;
    int16_t counter[COUNTERS];
};

/* The top bit of a WavingSketch count: the key's arrivals are in its counter as well. */
#define INEXACT 0x80000000u
#define DECAY_BASE 1.08

static uint64_t mix(uint64_t x) {
    x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9;
    x = (x ^ x >> 27) * 0x94d049bb133111eb;
    return x ^ x >> 31;
}

static uint64_t hash(uint64_t salt, uint32_t key) { return mix(salt + key); }

static double uniform(uint64_t *state) { return (double)(mix(*state += 0x9e3779b97f4a7c15) >> 11) * 0x1p-53; }

static void *bucket_of(enum kind kind, char *table, size_t buckets, uint64_t hashed) {
    size_t size = kind == WAVING ? sizeof(struct waving_bucket) : sizeof(struct cells);
    return table + ((hashed >> 32) * buckets >> 32) * size;
}

static uint32_t size_of(const struct cells *cells, int at) { return cells->count[at] & ~INEXACT; }

static int find(const struct cells *cells, uint32_t key) {
    for (int at = 0; at < CELLS; at++)
        if (cells->key[at] == key && cells->count[at]) return at;
    return -1;
}

static int smallest(const struct cells *cells) {
    int least = 0;
    for (int at = 1; at < CELLS; at++)
        if (size_of(cells, at) < size_of(cells, least)) least = at;
    return least;
}

static void put(struct cells *cells, int at, uint32_t key, uint32_t count) {
    cells->key[at] = key;
    cells->count[at] = count;
}

static int sign(uint64_t hashed) { return hashed & COUNTERS ? 1 : -1; }

static int64_t read_counter(const struct waving_bucket *bucket, uint64_t hashed) {
    return bucket->counter[hashed % COUNTERS] * sign(hashed);
}

static void add_to_counter(struct waving_bucket *bucket, uint64_t hashed, int64_t weight) {
    int64_t sum = bucket->counter[hashed % COUNTERS] + weight * sign(hashed);
    bucket->counter[hashed % COUNTERS] = (int16_t)(sum > INT16_MAX ? INT16_MAX : sum < INT16_MIN ? INT16_MIN : sum);
}

static void contest_waving(struct waving_bucket *bucket, int least, uint32_t key, uint64_t salt) {
    struct cells *cells = &bucket->cells;
    uint64_t hashed = hash(salt, key);
    add_to_counter(bucket, hashed, 1);
    uint32_t count = size_of(cells, least);
    if (read_counter(bucket, hashed) <= count) return;
    if (!(cells->count[least] & INEXACT)) add_to_counter(bucket, hash(salt, cells->key[least]), count);
    /* Starting from the counter's reading would credit the newcomer with every large key that shares it. */
    put(cells, least, key, (count + 1) | INEXACT);
}

/* A key that is not resident meets a full bucket. */
static void contest(enum kind kind, void *bucket, int least, uint32_t key, uint64_t salt, uint64_t *random) {
    struct cells *cells = bucket;
    uint32_t count = cells->count[least];
    switch (kind) {
    case RA:
        if (uniform(random) * (count + 1) < 1) put(cells, least, key, count + 1);
        break;
    case SPACESAVING:
        put(cells, least, key, count + 1);
        break;
    case FREQUENT:
        for (int at = 0; at < CELLS; at++) cells->count[at]--;
        if (count == 1) put(cells, least, key, 1);
        break;
    case HEAVYGUARDIAN:
        if (uniform(random) < exp(-log(DECAY_BASE) * count) && !--cells->count[least]) put(cells, least, key, 1);
        break;
    case UNBIASED_SPACESAVING:
        put(cells, least, uniform(random) * (count + 1) < 1 ? key : cells->key[least], count + 1);
        break;
    case WAVING:
        contest_waving(bucket, least, key, salt);
        break;
    }
}

void update(enum kind kind, char *table, size_t buckets, uint64_t salt, const uint32_t *keys, size_t length,
            uint64_t *random) {
    for (size_t i = 0; i < length; i++) {
        uint64_t hashed = hash(salt, keys[i]);
        void *bucket = bucket_of(kind, table, buckets, hashed);
        struct cells *cells = bucket;
        int at = find(cells, keys[i]);
        if (at >= 0) {
            if (++cells->count[at] & INEXACT) add_to_counter(bucket, hashed, 1);
            continue;
        }
        at = smallest(cells);
        if (cells->count[at])
            contest(kind, bucket, at, keys[i], salt, random);
        else
            put(cells, at, keys[i], 1);
    }
}

void estimate(enum kind kind, char *table, size_t buckets, uint64_t salt, const uint32_t *keys, size_t length,
              int64_t *estimates) {
    for (size_t i = 0; i < length; i++) {
        uint64_t hashed = hash(salt, keys[i]);
        void *bucket = bucket_of(kind, table, buckets, hashed);
        int at = find(bucket, keys[i]);
        estimates[i] = at >= 0 ? size_of(bucket, at) : kind == WAVING ? read_counter(bucket, hashed) : 0;
    }
}
