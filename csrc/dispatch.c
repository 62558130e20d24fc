/* The choice of instruction set, and the data that all of them share. */
#include "kernels.h"

qf_special_functions qf_special;

const qf_operation qf_operations[QF_OPERATION_COUNT] = {
#define OPERATION(name, arity, value, slopes) {#name, arity, slopes},
#include "operations.h"
#undef OPERATION
};

extern const qf_kernels qf_kernels_baseline, qf_kernels_avx2, qf_kernels_avx512;

#ifdef QF_X86
#include <cpuid.h>

enum { HAS_AVX2 = 1, HAS_AVX512 = 2 };

/* By CPUID, since the compilers' own test needs a library that clang-cl does not link. The system
 * must also save the wide registers. */
static int wide_vectors(void)
{
    unsigned a, b, c, d, saved;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !(c & bit_OSXSAVE) || !(c & bit_FMA)) return 0;
    __asm__("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    if ((saved & 0x6) != 0x6 || !__get_cpuid_count(7, 0, &a, &b, &c, &d) || !(b & bit_AVX2))
        return 0;
    const int has_avx512 = (saved & 0xe0) == 0xe0 && (b & bit_AVX512F) && (b & bit_AVX512DQ);
    return HAS_AVX2 | (has_avx512 ? HAS_AVX512 : 0);
}
#endif

const qf_kernels *qf_available_kernels(int rank)
{
#ifdef QF_X86
    const int found = wide_vectors();
    if (found & HAS_AVX512 && rank-- == 0) return &qf_kernels_avx512;
    if (found & HAS_AVX2 && rank-- == 0) return &qf_kernels_avx2;
#endif
    return rank == 0 ? &qf_kernels_baseline : NULL;
}
