/* Each vector kernel beside its portable twin. The two give the same result for every input. */
#ifndef FT_VECTOR_H
#define FT_VECTOR_H

#include <stdint.h>

/* Bit i is set where tag i of two eight-tag buckets, taken end to end, equals `tag`. */
static inline uint32_t ft_match_portable(const uint16_t *first, const uint16_t *second, uint16_t tag) {
    uint32_t matches = 0;
    for (int slot = 0; slot < 8; slot++)
        matches |= (uint32_t)((first[slot] == tag) | (second[slot] == tag) << 8) << slot;
    return matches;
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

/* The same loop: with AVX2 allowed, the compiler does eight counters at a time. */
FT_AVX2 __attribute__((flatten)) static inline void
ft_span_vector(const int32_t *counters, uint32_t count, int32_t *least, int32_t *most) {
    ft_span_portable(counters, count, least, most);
}

#else
#define FT_AVX2
#define ft_cpu_has_vectors() 0
#define ft_match_vector ft_match_portable
#define ft_span_vector ft_span_portable
#endif

#define FT_VECTOR_VOID FT_AVX2 __attribute__((flatten)) void

#endif
