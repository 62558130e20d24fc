/* The choice of instruction set, and the data that all of them share. */
#include "kernels.h"

qf_special_functions qf_special;

const qf_operation qf_operations[QF_OPERATION_COUNT] = {
#define OPERATION(name, arity, value, slopes) {#name, arity, slopes},
#include "operations.h"
#undef OPERATION
};

extern const qf_kernels qf_kernels_baseline, qf_kernels_avx2, qf_kernels_avx512;

const qf_kernels *qf_available_kernels(int rank)
{
#ifdef QF_X86
    __builtin_cpu_init();
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") && rank-- == 0)
        return &qf_kernels_avx512;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") && rank-- == 0)
        return &qf_kernels_avx2;
#endif
    return rank == 0 ? &qf_kernels_baseline : NULL;
}
