/* Small symmetric systems, one in each lane. */
#pragma once

#include "lanes.h"

/* Compilers do not unroll triangular loops by themselves. */
#if SIZE
#define FOR UNROLLED for
#else
#define FOR for
#endif

/* Under this share of its diagonal entry, a pivot is rounding error. */
#define LEAST_PIVOT 1e-13

/* L := the factors of A + mu D^2 on the `free` variables: a unit triangle, with the reciprocals of
 * the pivots on its diagonal. A variable without a sound pivot gets 0 there, and so no step.
 * Return the lanes in which no free variable was dropped. */
INLINE mask factor(const int n, const vec *A, vec mu, const vec *D, const mask *free, vec *L)
{
    mask complete = EVERY;
    /* By columns, whose entries do not wait for one another. A row is scaled when its turn
     * comes. */
    FOR (int j = 0; j < n; j++) {
        vec *row = L + AT(j, 0), diagonal = D ? v_fma(mu * D[j], D[j], A[AT(j, j)]) : A[AT(j, j)];
        vec pivot = diagonal;
        FOR (int k = 0; k < j; k++) {
            vec scaled = row[k] * L[AT(k, k)];
            pivot = v_fma(-row[k], scaled, pivot);
            row[k] = scaled;
        }
        mask sound = less(larger(LEAST_PIVOT * diagonal, all(QF_LEAST_COST)), pivot);
        complete &= sound | no(free[j]);
        row[j] = pick(sound & free[j], 1 / pivot, all(0));
        FOR (int i = j + 1; i < n; i++) {
            vec entry = A[AT(i, j)];
            FOR (int k = 0; k < j; k++) entry = v_fma(-L[AT(i, k)], row[k], entry);
            L[AT(i, j)] = entry;
        }
    }
    return complete;
}

/* The first half of a solve, in place. Return b' inv(A) b. */
INLINE vec eliminate(const int n, const vec *L, vec *b)
{
    vec form = all(0);
    FOR (int i = 0; i < n; i++) {
        vec entry = b[i];
        FOR (int k = 0; k < i; k++) entry = v_fma(-L[AT(i, k)], b[k], entry);
        b[i] = entry;
        form = v_fma(entry * L[AT(i, i)], entry, form);
    }
    return form;
}

/* b := inv(A) b. Return b' inv(A) b. */
INLINE vec solve(const int n, const vec *L, vec *b)
{
    vec form = eliminate(n, L, b);
    FOR (int i = n - 1; i >= 0; i--) {
        vec entry = b[i] * L[AT(i, i)];
        FOR (int k = n - 1; k > i; k--) entry = v_fma(-L[AT(k, i)], b[k], entry);
        b[i] = entry;
    }
    return form;
}

/* inverse := inv(A), from the last row up, by the recurrence of Takahashi, Fagan and Chin
 * (1973). */
INLINE void invert(const int n, const vec *L, vec *column, vec *inverse)
{
    FOR (int j = n - 1; j >= 0; j--) {
        vec diagonal = L[AT(j, j)];
        FOR (int k = j + 1; k < n; k++) column[k] = L[AT(k, j)];
        FOR (int i = j + 1; i < n; i++) {
            const vec *row = inverse + AT(i, 0), *below = row + i;
            vec entry = all(0);
            FOR (int k = j + 1; k < i; k++) entry = v_fma(-row[k], column[k], entry);
            FOR (int k = i; k < n; below += ++k) entry = v_fma(-*below, column[k], entry);
            inverse[AT(i, j)] = entry;
            diagonal = v_fma(-entry, column[i], diagonal);
        }
        inverse[AT(j, j)] = diagonal;
    }
}

INLINE vec row_product(const int n, const vec *A, int i, const vec *v)
{
    vec sum = all(0);
    FOR (int j = 0; j < n; j++) sum = v_fma(A[j <= i ? AT(i, j) : AT(j, i)], v[j], sum);
    return sum;
}

/* v'A v / 2 */
INLINE vec half_form(const int n, const vec *A, const vec *v)
{
    vec sum = all(0);
    FOR (int i = 0; i < n; i++) {
        vec row = 0.5 * A[AT(i, i)] * v[i];
        FOR (int j = 0; j < i; j++) row = v_fma(A[AT(i, j)], v[j], row);
        sum = v_fma(row, v[i], sum);
    }
    return sum;
}

INLINE vec scaled_norm(const int n, const vec *D, const vec *v)
{
    vec squares = all(0);
    FOR (int j = 0; j < n; j++) squares = v_fma(D[j] * v[j], D[j] * v[j], squares);
    return v_sqrt(squares);
}
