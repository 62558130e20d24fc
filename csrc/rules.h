/* Constants of the default method that the driver and the lanes must agree on. */
#pragma once

/* A step that gains less than this share of its predicted decrease shrinks the radius. */
#define QF_POOR_RATIO 0.25
/* One that gains more makes the radius twice its length, or half the old radius if that is more. */
#define QF_GOOD_RATIO 0.75
/* A step may exceed the radius by this factor. */
#define QF_RADIUS_SLACK 1.1
/* D_j is the norm of column j of J, or this share of the last D_j if that is more. */
#define QF_SCALE_MEMORY 0.9
/* The first radius is ||D x0||, but at least this share of ||r0||. */
#define QF_LEAST_RADIUS 1e-3
/* A step goes at most this share of the way to a bound that it has not met before. */
#define QF_APPROACH 0.9
/* Converged when the predicted decrease is under this share of ftol f. */
#define QF_FTOL_SHARE 1e-2
/* Normal equations serve a covariance while no variance is inflated by more than this. */
#define QF_MOST_INFLATION 1e7
/* A Poisson fit needs a second look if a parameter times its column's norm is under this. */
#define QF_FAINT_COUNTS 0.03
/* Outside these limits a sum of squares is too near underflow or overflow to be trusted. */
#define QF_LEAST_COST 1e-200
#define QF_MOST_COST 1e200

#define QF_STATUS_FTOL 2
#define QF_STATUS_XTOL 3
