/* What is left of the incomplete gamma and beta functions without their leading factors, and its
 * slope by a shape. _trace/record/rules/special.py puts the functions together. */
#pragma once

#include "elementary.h"

/* They take about 8 sqrt(shape) terms. Beyond so many the result is NaN. */
#define MOST_TERMS 20000

/* A value and its slope. */
typedef struct { vec v, d; } dual;

INLINE dual plus(dual a, vec b) { return (dual){a.v + b, a.d}; }
INLINE dual scaled(dual a, vec b) { return (dual){a.v * b, a.d * b}; }
INLINE dual product(dual a, dual b) { return (dual){a.v * b.v, v_fma(a.d, b.v, a.v * b.d)}; }

INLINE dual product_plus(dual a, dual b, dual c)
{
    return (dual){v_fma(a.v, b.v, c.v), v_fma(a.d, b.v, v_fma(a.v, b.d, c.d))};
}

INLINE dual inverse(dual a)
{
    vec y = v_reciprocal(a.v);
    return (dual){y, -a.d * y * y};
}

/* Wallis's recurrence for 1 / (b0 + a1 / (b1 + ...)): the last two numerators and denominators. */
typedef struct { dual A, B, A_before, B_before; } convergent;

INLINE convergent first_convergent(dual b0)
{
    return (convergent){{all(1), all(0)}, b0, {all(0), all(0)}, {all(1), all(0)}};
}

INLINE convergent next_convergent(convergent c, dual a, dual b)
{
    return (convergent){product_plus(b, c.A, product(a, c.A_before)),
                        product_plus(b, c.B, product(a, c.B_before)), c.A, c.B};
}

/* With the denominator 1, so that nothing overflows and the numerator is the value. */
INLINE convergent normalized(convergent c)
{
    dual scale = inverse(c.B);
    return (convergent){product(c.A, scale), {all(1), all(0)}, product(c.A_before, scale),
                        product(c.B_before, scale)};
}

/* Keep `next` in the lanes that go on. Return those in which it still moves. */
INLINE mask advance(mask going, dual *value, dual next, const int with_slope)
{
    mask moves = less(4e-16 * v_abs(next.v), v_abs(next.v - value->v));
    if (with_slope)
        moves |= less(1e-14 * (v_abs(next.d) + v_abs(next.v)), v_abs(next.d - value->d));
    *value = (dual){pick(going, next.v, value->v), pick(going, next.d, value->d)};
    return going & moves;
}

/* Gamma(a) P(a, x) e^x / x^a where `lower` is not 0, by DLMF 8.7.1; elsewhere the same of Q, by
 * the even part of 8.9.2. */
INLINE vec gamma_fraction(vec shape, vec x, vec lower, const int with_slope)
{
    const dual a = {shape, all(1)};
    const mask is_valid = less(all(0), shape) & at_most(all(0), x);
    dual term = inverse(a), value = term;
    mask going = is_valid & no(is_zero(lower));
    for (int k = 1; any(going) && k < MOST_TERMS; k++) {
        term = product(term, scaled(inverse(plus(a, all(k))), x));
        going = advance(going, &value, (dual){value.v + term.v, value.d + term.d}, with_slope);
    }
    mask failed = going | no(is_valid);
    going = is_valid & is_zero(lower);
    const dual b0 = {x + 1 - shape, all(-1)};
    convergent c = normalized(first_convergent(b0));
    value.v = pick(going, all(0), value.v);
    for (int k = 1; any(going) && k < MOST_TERMS; k++) {
        c = normalized(next_convergent(c, scaled(plus(a, all(-k)), all(k)), plus(b0, all(2 * k))));
        going = advance(going, &value, c.A, with_slope);
    }
    return pick(failed | going, all(NAN), with_slope ? value.d : value.v);
}

/* B(a, b) I_x(a, b) / (x^a (1 - x)^b), by DLMF 8.17.22. `by` is 1 or 2 for the slope by a or b. */
INLINE vec beta_fraction(vec first, vec second, vec x, const int by)
{
    const dual a = {first, all(by == 1)}, b = {second, all(by == 2)};
    const dual sum = {first + second, all(1)};
    const mask is_valid = less(all(0), first) & less(all(0), second) & at_most(all(0), x);
    convergent c = first_convergent(a);
    dual value = {all(0), all(0)};
    mask going = is_valid;
    for (int k = 0; any(going) && k < MOST_TERMS; k++) {
        dual odd = scaled(product(plus(a, all(k)), plus(sum, all(k))), -x);
        c = next_convergent(c, odd, plus(a, all(2 * k + 1)));
        c = next_convergent(c, scaled(plus(b, all(-k - 1)), (k + 1) * x), plus(a, all(2 * k + 2)));
        c = normalized(c);
        going = advance(going, &value, c.A, by);
    }
    return pick(going | no(is_valid), all(NAN), by ? value.d : value.v);
}
