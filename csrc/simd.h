/* A vector of doubles, and the few operations that differ between instruction sets.
 * Everything else in csrc/ is written once on top of these. */
#pragma once

#include <math.h>
#include <stdint.h>

#if defined(__AVX2__) || defined(__FMA__) || defined(__SSE4_1__)
#include <immintrin.h>
#elif defined(__SSE2__)
#include <emmintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#if defined(__AVX512F__)
#define WIDTH 8
#elif defined(__AVX2__)
#define WIDTH 4
#else
#define WIDTH 2
#endif

#if defined(__AVX512F__) || defined(__aarch64__)
#define REGISTERS 32
#else
#define REGISTERS 16
#endif

/* Each source is built once per instruction set; QF_ISA keeps the builds' symbols apart. */
#define JOIN_(name, isa) qf_##name##_##isa
#define JOIN(name, isa) JOIN_(name, isa)
#define ISA(name) JOIN(name, QF_ISA)

#define INLINE static inline __attribute__((always_inline))
/* Given a count, Clang unrolls before inlining shows the length, and leaves arrays in memory. */
#if defined(__clang__)
#define UNROLLED _Pragma("clang loop unroll(full)")
#else
#define UNROLLED _Pragma("GCC unroll 32")
#endif

typedef double vec __attribute__((vector_size(8 * WIDTH)));
typedef double unaligned_vec __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));
typedef uint64_t bits __attribute__((vector_size(8 * WIDTH)));

/* Adding this rounds a double to an integer and leaves that integer in the low bits. */
#define ROUNDER 0x1.8p52
#define SIGN_BIT 0x8000000000000000u

INLINE vec load(const double *from) { return *(const unaligned_vec *)from; }
INLINE void store(double *to, vec a) { *(unaligned_vec *)to = a; }
INLINE vec all(double a) { return a - (vec){0}; }
INLINE vec v_abs(vec a) { return (vec)((bits)a & ~SIGN_BIT); }
INLINE vec v_copysign(vec a, vec b) { return (vec)((bits)v_abs(a) | ((bits)b & SIGN_BIT)); }

#if WIDTH == 8

typedef __mmask8 mask;
INLINE mask less(vec a, vec b) { return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ); }
INLINE mask at_most(vec a, vec b) { return _mm512_cmp_pd_mask(a, b, _CMP_LE_OQ); }
INLINE mask equal(vec a, vec b) { return _mm512_cmp_pd_mask(a, b, _CMP_EQ_OQ); }
INLINE vec pick(mask which, vec yes, vec no) { return _mm512_mask_blend_pd(which, no, yes); }
INLINE int any(mask which) { return which != 0; }
INLINE vec v_fma(vec a, vec b, vec c) { return _mm512_fmadd_pd(a, b, c); }
INLINE vec v_sqrt(vec a) { return _mm512_sqrt_pd(a); }
INLINE vec v_ldexp(vec a, vec k) { return _mm512_scalef_pd(a, k); }
INLINE double total(vec a) { return _mm512_reduce_add_pd(a); }
INLINE vec larger(vec a, vec b) { return _mm512_max_pd(a, b); }
INLINE vec smaller(vec a, vec b) { return _mm512_min_pd(a, b); }

#else

typedef bits mask;
INLINE mask less(vec a, vec b) { return (mask)(a < b); }
INLINE mask at_most(vec a, vec b) { return (mask)(a <= b); }
INLINE mask equal(vec a, vec b) { return (mask)(a == b); }

#if WIDTH == 4
INLINE vec pick(mask which, vec yes, vec no) { return _mm256_blendv_pd(no, yes, (vec)which); }
INLINE int any(mask which) { return _mm256_movemask_pd((vec)which) != 0; }
INLINE vec v_fma(vec a, vec b, vec c) { return _mm256_fmadd_pd(a, b, c); }
INLINE vec v_sqrt(vec a) { return _mm256_sqrt_pd(a); }
INLINE double total(vec a) { return (a[0] + a[2]) + (a[1] + a[3]); }
INLINE vec larger(vec a, vec b) { return _mm256_max_pd(a, b); }
INLINE vec smaller(vec a, vec b) { return _mm256_min_pd(a, b); }
#else
#if defined(__aarch64__)
INLINE vec pick(mask which, vec yes, vec no) { return vbslq_f64((uint64x2_t)which, yes, no); }
INLINE int any(mask which) { return vmaxvq_u32((uint32x4_t)which) != 0; }
INLINE vec v_fma(vec a, vec b, vec c) { return vfmaq_f64(c, a, b); }
INLINE vec v_sqrt(vec a) { return vsqrtq_f64(a); }
#else
INLINE vec pick(mask which, vec yes, vec no)
{
    return (vec)((which & (bits)yes) | (~which & (bits)no));
}
INLINE int any(mask which) { return (which[0] | which[1]) != 0; }
INLINE vec v_fma(vec a, vec b, vec c) { return a * b + c; }
INLINE vec v_sqrt(vec a) { return (vec){sqrt(a[0]), sqrt(a[1])}; }
#endif
INLINE double total(vec a) { return a[0] + a[1]; }
/* As on x86, b comes back when either is NaN. */
INLINE vec larger(vec a, vec b) { return pick(less(b, a), a, b); }
INLINE vec smaller(vec a, vec b) { return pick(less(a, b), a, b); }
#endif

INLINE vec power_of_two(vec k) { return (vec)((bits)(k + (ROUNDER + 1023)) << 52); }

/* a 2^k for |k| < 2040, in two factors so that it underflows gradually. */
INLINE vec v_ldexp(vec a, vec k)
{
    vec half = (k * 0.5 + ROUNDER) - ROUNDER;
    return a * power_of_two(half) * power_of_two(k - half);
}

#endif

/* Keeps GCC from loading a value anew for each product that it is in. */
INLINE vec in_register(vec a)
{
#if defined(__SSE2__) && !defined(__clang__)
    __asm__("" : "+v"(a));
#endif
    return a;
}

/* A bit for each lane. */
INLINE unsigned lane_bits(mask which)
{
#if WIDTH == 8
    return which;
#elif WIDTH == 4
    return _mm256_movemask_pd((vec)which);
#else
    return (which[0] & 1) | (which[1] & 2);
#endif
}

/* A loop over the lanes of a mask, without a branch to mispredict for each of the others. */
#define FOR_LANES(lane, which)                                                                     \
    for (int left_ = lane_bits(which), lane; left_ && (lane = __builtin_ctz(left_), 1);            \
         left_ &= left_ - 1)

INLINE mask no(mask which) { return (mask)~which; }
INLINE mask is_nan(vec a) { return no(equal(a, a)); }
INLINE mask is_zero(vec a) { return equal(a, all(0)); }
INLINE mask is_finite(vec a) { return less(v_abs(a), all(INFINITY)); }

/* 1 / sqrt a to a few ulp; not finite unless a is positive and finite. */
INLINE vec v_rsqrt(vec a)
{
#if WIDTH == 8
    vec y = _mm512_rsqrt14_pd(a), e = v_fma(-a * y, y, all(1));
    return v_fma(y * e, v_fma(e, v_fma(e, all(0.3125), all(0.375)), all(0.5)), y);
#else
    return 1 / v_sqrt(a);
#endif
}

INLINE vec lane_numbers(void)
{
    vec numbers;
    for (int lane = 0; lane < WIDTH; lane++) numbers[lane] = lane;
    return numbers;
}

/* from[places], for whole numbers. */
INLINE vec v_gather(const double *from, vec places)
{
#if WIDTH == 8
    return _mm512_i64gather_pd(_mm512_cvttpd_epi64(places), from, 8);
#else
    for (int lane = 0; lane < WIDTH; lane++) places[lane] = from[(int64_t)places[lane]];
    return places;
#endif
}

INLINE vec indicator(mask which) { return pick(which, all(1), all(0)); }
INLINE vec clamp(vec a, double low, double high) { return smaller(all(high), larger(all(low), a)); }

/* The rounding error of p = a b. */
INLINE vec product_error(vec a, vec b, vec p)
{
#if WIDTH > 2 || defined(__aarch64__)
    return v_fma(a, b, -p);
#else
    vec a1 = (vec)(((bits)a + 0x4000000u) & ~(uint64_t)0x7ffffff), a2 = a - a1;
    vec b1 = (vec)(((bits)b + 0x4000000u) & ~(uint64_t)0x7ffffff), b2 = b - b1;
    return ((a1 * b1 - p) + a1 * b2 + a2 * b1) + a2 * b2;
#endif
}

/* The rounding error of s = a + b. */
INLINE vec sum_error(vec a, vec b, vec s)
{
    vec from_b = s - a;
    return (a - (s - from_b)) + (b - from_b);
}

/* The tail of a peak underflows, and x86 takes a hundred times longer over each subnormal result.
 * Sums of squares do not need them, so their kernels flush to zero while they run. */
#if defined(__SSE2__)
INLINE unsigned flush_subnormals(void)
{
    unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | _MM_FLUSH_ZERO_ON);
    return mode;
}
INLINE void restore_subnormals(unsigned mode) { _mm_setcsr(mode); }
#else
INLINE unsigned flush_subnormals(void) { return 0; }
INLINE void restore_subnormals(unsigned mode) { (void)mode; }
#endif
