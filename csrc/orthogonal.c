/* QR and singular values of a few columns, where LAPACK's setting up costs more than its work. */
#include <float.h>

#include "internal.h"

#define MOST_SWEEPS 40

/* Divide by a power of two near the largest entry, so that squares stay in range. Return it. */
static double normalize(ptrdiff_t count, double *a)
{
    double largest = 0;
    for (ptrdiff_t i = 0; i < count; i++) largest = fabs(a[i]) > largest ? fabs(a[i]) : largest;
    if (!(largest > 0 && largest < INFINITY)) return 1;
    double unit = ldexp(1, ilogb(largest < DBL_MIN ? DBL_MIN : largest)), inverse = 1 / unit;
    for (ptrdiff_t i = 0; i < count; i++) a[i] *= inverse;
    return unit;
}

/* Householder's reflections. */
void ISA(triangularize)(int m, int n, double *A, ptrdiff_t ld)
{
    for (int j = 0; j < n && j < m - 1; j++) {
        double *v = A + j * ld + j, unit = 1, squares = ISA(dot)(m - j, v, v);
        if (!(1e-200 < squares && squares < 1e200)) {
            unit = normalize(m - j, v);
            squares = ISA(dot)(m - j, v, v);
        }
        if (squares == 0) continue;
        double diagonal = -copysign(sqrt(squares), v[0]);
        v[0] -= diagonal;
        const double weight = 1 / (diagonal * v[0]);
        for (double *later = v + ld; later < A + n * ld; later += ld)
            ISA(add_multiple)(m - j, ISA(dot)(m - j, v, later) * weight, v, later);
        v[0] = diagonal * unit;
    }
}

INLINE double short_dot(int m, const double *a, const double *b)
{
    double sum = 0;
    for (int i = 0; i < m; i++) sum += a[i] * b[i];
    return sum;
}

INLINE void rotate(int m, double *a, double *b, ptrdiff_t step, double cosine, double sine)
{
    for (int i = 0; i < m; i++, a += step, b += step) {
        double first = *a;
        *a = cosine * first - sine * *b;
        *b = sine * first + cosine * *b;
    }
}

/* Rotate pairs of columns of A until all are orthogonal (Hestenes, 1958), and the rows of Vt with
 * them. Leave the squares of their norms in s. */
static int orthogonalize(int m, int n, double *A, double *Vt, double *s)
{
    const double tolerance = m * DBL_EPSILON * DBL_EPSILON;
    for (int sweep = 0; sweep < MOST_SWEEPS; sweep++) {
        double largest = 0;
        int is_done = 1;
        for (int j = 0; j < n; j++) {
            s[j] = short_dot(m, A + j * m, A + j * m);
            largest = s[j] > largest ? s[j] : largest;
        }
        /* A column that is far under the rounding of the largest would be turned for ever. */
        const double negligible = 1e-6 * DBL_EPSILON * DBL_EPSILON * largest;
        for (int i = 0; i < n; i++)
            for (int j = i + 1; j < n; j++) {
                double *a = A + i * m, *b = A + j * m, cross = short_dot(m, a, b);
                if (cross * cross <= tolerance * s[i] * s[j] || s[i] <= negligible
                    || s[j] <= negligible)
                    continue;
                double gap = (s[j] - s[i]) / 2, root = sqrt(gap * gap + cross * cross);
                double tangent = cross / (gap + copysign(root, gap));
                double cosine = 1 / sqrt(1 + tangent * tangent);
                rotate(m, a, b, 1, cosine, tangent * cosine);
                rotate(n, Vt + i, Vt + j, n, cosine, tangent * cosine);
                s[i] = short_dot(m, a, a), s[j] = short_dot(m, b, b);
                is_done = 0;
            }
        if (is_done) return 1;
    }
    return 0;
}

int ISA(svd)(int m, int n, double *A, double *s, double *U, double *Vt, double *work)
{
    double *turned = work, *squares = work + n * n;
    const double unit = normalize((ptrdiff_t)m * n, A);
    for (int k = 0; k < n * n; k++) turned[k] = k % (n + 1) == 0;
    if (!orthogonalize(m, n, A, turned, squares)) return 0;
    for (int rank = 0; rank < n; rank++) {
        int best = 0;
        for (int j = 1; j < n; j++) best = squares[j] > squares[best] ? j : best;
        double length = sqrt(squares[best]), inverse = length > 0 ? 1 / length : 0;
        s[rank] = length * unit;
        squares[best] = -1;
        for (int i = 0; i < m; i++) U[rank * m + i] = A[best * m + i] * inverse;
        for (int j = 0; j < n; j++) Vt[j * n + rank] = turned[j * n + best];
    }
    return 1;
}
