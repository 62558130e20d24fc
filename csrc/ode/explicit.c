/* The Runge-Kutta pair of orders 5 and 4 of Dormand and Prince (1980). */
#include "ode.h"

static const double C[7] = {0, 1.0 / 5, 3.0 / 10, 4.0 / 5, 8.0 / 9, 1, 1};
static const double A[7][6] = {
    {0},
    {1.0 / 5},
    {3.0 / 40, 9.0 / 40},
    {44.0 / 45, -56.0 / 15, 32.0 / 9},
    {19372.0 / 6561, -25360.0 / 2187, 64448.0 / 6561, -212.0 / 729},
    {9017.0 / 3168, -355.0 / 33, 46732.0 / 5247, 49.0 / 176, -5103.0 / 18656},
    {35.0 / 384, 0, 500.0 / 1113, 125.0 / 192, -2187.0 / 6784, 11.0 / 84},
};
static const double ERROR_WEIGHTS[7] = {
    71.0 / 57600, 0, -71.0 / 16695, 71.0 / 1920, -17253.0 / 339200, 22.0 / 525, -1.0 / 40,
};
/* Of Shampine's interpolant of order 4. */
static const double BULGE_WEIGHTS[7] = {
    -12715105075.0 / 11282082432, 0, 87487479700.0 / 32700410799, -10690763975.0 / 1880347072,
    701980252875.0 / 199316789632, -1453857185.0 / 822651844, 69997945.0 / 29380423,
};

/* out := base + h times the weighted sum of the first stages. */
INLINE void combine(const ode *o, const double *weights, const int count, vec h, const vec *base,
                    vec *restrict out)
{
    const vec *k[7] = {o->F, o->stage[1], o->stage[2], o->stage[3], o->stage[4], o->stage[5],
                       o->F_new};
    for (int i = 0, N = o->N; i < N; i++) {
        vec sum = weights[0] * k[0][i];
        UNROLLED
        for (int s = 1; s < count; s++)
            if (weights[s] != 0) sum = v_fma(all(weights[s]), k[s][i], sum);
        out[i] = base ? v_fma(h, sum, base[i]) : h * sum;
    }
}

void ISA(explicit_step)(ode *o, vec h)
{
    const vec signed_h = h * o->direction;
    UNROLLED
    for (int s = 1; s < 7; s++) {
        if (s == 6) copy_vectors(o->N, o->point, o->stage[6]);
        combine(o, A[s], s, signed_h, o->y, o->point);
        slopes_at(o, o->t + C[s] * h, s < 6 ? o->stage[s] : o->F_new);
    }
    copy_vectors(o->N, o->point, o->y_new);
    combine(o, ERROR_WEIGHTS, 7, signed_h, NULL, o->error);
}

/* (h lambda)^2 for the dominant eigenvalue, from the last two stages, which are at one time. */
vec ISA(squared_stiffness)(const ode *o, vec h)
{
    vec rise = all(0), run = all(0);
    for (int i = 0; i < o->N; i++) {
        const vec a = (o->F_new[i] - o->stage[5][i]) * h * o->weight[i];
        const vec b = (o->y_new[i] - o->stage[6][i]) * o->weight[i];
        rise = v_fma(a, a, rise), run = v_fma(b, b, run);
    }
    return rise / run;
}

/* What the interpolant adds to Hermite's cubic, as a multiple of theta^2 (1 - theta)^2. */
void ISA(bulge)(const ode *o, vec h, vec *out)
{
    combine(o, BULGE_WEIGHTS, 7, h * o->direction, NULL, out);
}
