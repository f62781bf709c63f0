from libc.stdint cimport int32_t, uint16_t, uint32_t


cdef extern from "vector.h" nogil:
    bint cpu_has_vectors "ft_cpu_has_vectors" ()
    uint32_t match_portable "ft_match_portable" (const uint16_t* first, const uint16_t* second, uint16_t tag)
    uint32_t match_vector "ft_match_vector" (const uint16_t* first, const uint16_t* second, uint16_t tag)
    void span_portable "ft_span_portable" (const int32_t* at, uint32_t count, int32_t* least, int32_t* most)
    void span_vector "ft_span_vector" (const int32_t* at, uint32_t count, int32_t* least, int32_t* most)

    # Compiled for AVX2 with everything it calls inlined. Call it only if vectors_enabled().
    ctypedef void vector_void "FT_VECTOR_VOID"


cpdef bint vectors_enabled()
