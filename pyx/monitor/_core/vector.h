/* Each vector kernel beside its portable twin. The two give the same result for every input. */
#ifndef FT_VECTOR_H
#define FT_VECTOR_H

#include <stdint.h>

#include "machine.h"

/* Bit i is set where tag i of two eight-tag buckets, taken end to end, equals `tag`. */
static inline uint32_t ft_match_portable(const uint16_t *first, const uint16_t *second, uint16_t tag) {
    uint32_t matches = 0;
    for (int slot = 0; slot < 8; slot++)
        matches |= (uint32_t)((first[slot] == tag) | (second[slot] == tag) << 8) << slot;
    return matches;
}

/* Bit i is set where byte i of two 16-byte strings is the same. */
static inline uint32_t ft_same_bytes_portable(const uint8_t *a, const uint8_t *b) {
    uint32_t same = 0;
    for (int half = 0; half < 2; half++) {
        uint64_t differing = ft_load64(a + 8 * half) ^ ft_load64(b + 8 * half), low = 0x7F7F7F7F7F7F7F7FULL;
        uint64_t zero_bytes = ~(((differing & low) + low) | differing | low);
        same |= (uint32_t)((zero_bytes >> 7) * 0x0102040810204080ULL >> 56) << 8 * half;
    }
    return same;
}

/* The index of the lowest set bit, or 64. A branch on that would be mispredicted. */
static inline uint64_t ft_lowest_bit_portable(uint64_t bits) {
    return (uint64_t)__builtin_ctzll(bits | 1ULL << 63) + (bits == 0);
}

/* Widens the range [*least, *most] to hold `count` counters. */
static inline void ft_span_portable(const int32_t *counters, uint32_t count, int32_t *least, int32_t *most) {
    int32_t low = *least, high = *most;
    for (uint32_t i = 0; i < count; i++) {
        low = counters[i] < low ? counters[i] : low;
        high = counters[i] > high ? counters[i] : high;
    }
    *least = low;
    *most = high;
}

#ifdef __x86_64__
#include <immintrin.h>

#define FT_AVX2 __attribute__((target("avx2,bmi,bmi2")))

static inline int ft_cpu_has_vectors(void) {
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2");
}

FT_AVX2 static inline uint32_t ft_match_vector(const uint16_t *first, const uint16_t *second, uint16_t tag) {
    __m128i wanted = _mm_set1_epi16((short)tag);
    __m128i in_first = _mm_cmpeq_epi16(_mm_loadu_si128((const __m128i *)first), wanted);
    __m128i in_second = _mm_cmpeq_epi16(_mm_loadu_si128((const __m128i *)second), wanted);
    return (uint32_t)_mm_movemask_epi8(_mm_packs_epi16(in_first, in_second));
}

FT_AVX2 static inline uint32_t ft_same_bytes_vector(const uint8_t *a, const uint8_t *b) {
    __m128i same = _mm_cmpeq_epi8(_mm_loadu_si128((const __m128i *)a), _mm_loadu_si128((const __m128i *)b));
    return (uint32_t)_mm_movemask_epi8(same);
}

FT_AVX2 static inline uint64_t ft_lowest_bit_vector(uint64_t bits) { return _tzcnt_u64(bits); }

/* The same loop: with AVX2 allowed, the compiler does eight counters at a time. */
FT_AVX2 __attribute__((flatten)) static inline void
ft_span_vector(const int32_t *counters, uint32_t count, int32_t *least, int32_t *most) {
    ft_span_portable(counters, count, least, most);
}

#else
#define FT_AVX2
#define ft_cpu_has_vectors() 0
#define ft_match_vector ft_match_portable
#define ft_lowest_bit_vector ft_lowest_bit_portable
#define ft_same_bytes_vector ft_same_bytes_portable
#define ft_span_vector ft_span_portable
#endif

#define FT_VECTOR_VOID FT_AVX2 __attribute__((flatten)) void

#endif
