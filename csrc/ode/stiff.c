/* Rodas5P, the L-stable Rosenbrock method of order 5 of Steinebach (2023).
 *
 * The sensitivities have the same Jacobian J as the states, and depend on those but not on each
 * other, so one factorization serves all. */
#include <stdlib.h>

#include "ode.h"

#define GAMMA 0.21193756319429014

static const double ALPHA[STAGES] = {
    0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664, 1, 1, 1,
};
static const double BY_TIME[STAGES] = {
    GAMMA, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734, 2.325825639765069,
};
#define LAST_ROWS \
    -7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256, \
    0.030198172008377946
static const double A[STAGES][STAGES - 1] = {
    {0},
    {3},
    {2.849394379747939, 0.45842242204463923},
    {-6.954028509809101, 2.489845061869568, -10.358996098473584},
    {2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641},
    {LAST_ROWS},
    {LAST_ROWS, 1},
    {LAST_ROWS, 1, 1},
};
static const double C[STAGES][STAGES - 1] = {
    {0},
    {-14.155112264123755},
    {-17.97296035885952, -2.859693295451294},
    {147.12150275711716, -1.41221402718213, 71.68940251302358},
    {165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306},
    {24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125,
     -0.6610691825249471},
    {30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783,
     -19.097331116725623, -28.087943162872662},
    {37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047,
     -40.06618937091002, -54.66780262877968, -9.48861652309627},
};

/* Entry (i, j) of W is at i stride + j. A narrow band's rows then follow one another closely. */
INLINE int stride_of(int d, int band) { return 2 * band < d ? 2 * band : d; }

/* W := the LU factors of shift I - J, with reciprocals on the diagonal. Lanes cannot pivot apart;
 * a bad pivot spoils the step, and a shorter one has a dominant diagonal. Return the band width. */
static int factor(ode *o, vec shift)
{
    const int d = o->d;
    vec *W = o->W;
    int band = 0;
    for (int e = 0; e < o->state_entries; e++) {
        const int distance = abs((int)(o->places[2 * e] - o->places[2 * e + 1]));
        band = distance > band ? distance : band;
    }
    if (d <= 3) band = d - 1; /* as `solve_each` has it */
    const int ld = stride_of(d, band);
    for (int i = 0; i < (d - 1) * ld + d; i++) W[i] = all(0);
    for (int e = 0; e < o->state_entries; e++)
        W[o->places[2 * e] * ld + o->places[2 * e + 1]] = -o->entry[e];
    for (int j = 0; j < d; j++) {
        const int end = j + band < d ? j + band + 1 : d;
        const vec inverse = W[j * ld + j] = 1 / (W[j * ld + j] + shift);
        for (int i = j + 1; i < end; i++) {
            if (band > 3 && !any(no(is_zero(W[i * ld + j])))) continue; /* as on a ring */
            const vec multiple = W[i * ld + j] *= inverse;
            for (int c = j + 1; c < end; c++)
                W[i * ld + c] = v_fma(-multiple, W[j * ld + c], W[i * ld + c]);
        }
    }
    return band;
}

INLINE void solve(const vec *W, int d, int band, vec *x)
{
    const int ld = stride_of(d, band);
    for (int i = 1; i < d; i++) {
        vec rest = x[i];
        for (int j = i > band ? i - band : 0; j < i; j++) rest = v_fma(-W[i * ld + j], x[j], rest);
        x[i] = rest;
    }
    for (int i = d - 1; i >= 0; i--) {
        vec rest = x[i];
        for (int j = i + 1; j < d && j <= i + band; j++) rest = v_fma(-W[i * ld + j], x[j], rest);
        x[i] = rest * W[i * ld + i];
    }
}

/* The loops over a few states, or over three diagonals, are much quicker when their length is
 * known. */
static void solve_each(const ode *o, int band, vec *x, const vec *end)
{
    if (o->d == 2) for (; x < end; x += 2) solve(o->W, 2, 1, x);
    else if (o->d == 3) for (; x < end; x += 3) solve(o->W, 3, 2, x);
    else if (band == 1) for (; x < end; x += o->d) solve(o->W, o->d, 1, x);
    else for (; x < end; x += o->d) solve(o->W, o->d, band, x);
}

void ISA(stiff_step)(ode *o, vec h)
{
    const int d = o->d, N = o->N;
    const vec signed_h = h * o->direction, inverse = 1 / signed_h;
    copy_vectors(N, o->y, o->point);
    run_at(o, o->t, 1);
    take_results(o, o->by_time_slots, N, o->by_time);
    take_results(o, o->entry_slots, o->entries, o->entry);
    const int band = factor(o, inverse * (1 / GAMMA));

    UNROLLED
    for (int s = 0; s < STAGES; s++) {
        vec *k = o->stage[s];
        for (int i = 0; s && i < N; i++) {
            vec sum = all(0);
            UNROLLED
            for (int j = 0; j < s; j++) sum = v_fma(all(A[s][j]), o->stage[j][i], sum);
            o->point[i] = o->y[i] + sum;
        }
        if (s) slopes_at(o, o->t + ALPHA[s] * h, k);
        else copy_vectors(N, o->F, k);
        for (int i = 0; i < N; i++) {
            vec sum = all(0);
            UNROLLED
            for (int j = 0; j < s; j++) sum = v_fma(all(C[s][j]), o->stage[j][i], sum);
            k[i] = v_fma(BY_TIME[s] * signed_h, o->by_time[i], v_fma(sum, inverse, k[i]));
        }
        solve_each(o, band, k, k + d);
        for (int e = o->state_entries; e < o->entries; e++)
            k[o->places[2 * e]] += o->entry[e] * k[o->places[2 * e + 1]];
        solve_each(o, band, k + d, k + N);
    }
    for (int i = 0; i < N; i++) {
        o->error[i] = o->stage[STAGES - 1][i];
        o->y_new[i] = o->point[i] += o->error[i];
    }
    slopes_at(o, o->t + h, o->F_new);
}
