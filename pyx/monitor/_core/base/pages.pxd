# In a table of megabytes that is read at random, huge pages spare most misses of the CPU's cache of addresses.

cdef extern from *:
    """
    #include <sys/mman.h>
    #ifdef MADV_HUGEPAGE
    #define ft_prefer_huge_pages(at, size) madvise(at, size, MADV_HUGEPAGE)
    #else
    #define ft_prefer_huge_pages(at, size) 0
    #endif
    """
    int prefer_huge_pages "ft_prefer_huge_pages" (void* at, size_t size)


cdef enum:
    HUGE_PAGE = 2 << 20
