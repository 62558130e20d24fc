/* The few operations of simd.h on one double, so that the driver can run the lanes' rules. */
#pragma once

#include <math.h>

#define INLINE static inline

typedef double vec;
typedef int mask;

INLINE vec all(double a) { return a; }
INLINE vec v_abs(vec a) { return fabs(a); }
INLINE vec v_sqrt(vec a) { return sqrt(a); }
INLINE vec larger(vec a, vec b) { return b < a ? a : b; }
INLINE vec smaller(vec a, vec b) { return a < b ? a : b; }
INLINE vec pick(mask which, vec yes, vec no) { return which ? yes : no; }
INLINE mask less(vec a, vec b) { return a < b; }
INLINE mask at_most(vec a, vec b) { return a <= b; }
INLINE mask equal(vec a, vec b) { return a == b; }
INLINE mask no(mask which) { return !which; }
INLINE mask is_zero(vec a) { return a == 0; }
INLINE mask is_finite(vec a) { return isfinite(a) != 0; }
INLINE int any(mask which) { return which; }
