/* Every operation of the tape, one line each: the only place to touch when adding one.
 *
 *     OPERATION(name, number of operands, value in C, partial derivatives in Python)
 *
 * The operands are a, b and c. The derivatives may also use the value y and any operation listed
 * here; `times` is a product in which 0 beats infinity. A NumPy or SciPy ufunc of the same name is
 * traced to the operation. Truth values are 0 and 1. */

OPERATION(add, 2, a + b, "1, 1")
OPERATION(subtract, 2, a - b, "1, -1")
OPERATION(multiply, 2, a * b, "b, a")
OPERATION(divide, 2, a / b, "1 / b, -times(y, 1 / b)")
OPERATION(negative, 1, -a, "-1")
OPERATION(power, 2, v_pow(a, b), "b * power_slope(a, b, y), times(y, log(a))")
OPERATION(sqrt, 1, v_sqrt(a), "0.5 * (1 / y)")
OPERATION(cbrt, 1, each(cbrt, a), "1 / (3 * y * y)")
OPERATION(hypot, 2, v_hypot(a, b), "times(a, 1 / y), times(b, 1 / y)")

OPERATION(exp, 1, v_exp(a), "y")
OPERATION(expm1, 1, v_expm1(a), "exp(a)")
OPERATION(logaddexp, 2, log_add_exp(a, b),
          "where(a == b, 0.5, expit(a - b)), where(a == b, 0.5, expit(b - a))")
OPERATION(log, 1, v_log(a), "1 / a")
OPERATION(log1p, 1, v_log1p(a), "1 / (1 + a)")
OPERATION(log2, 1, v_log(a) * M_LOG2E, "1.4426950408889634 * (1 / a)")
OPERATION(log10, 1, v_log(a) / M_LN10, "0.4342944819032518 * (1 / a)")

OPERATION(sin, 1, v_sin(a), "cos(a)")
OPERATION(cos, 1, v_cos(a), "-sin(a)")
OPERATION(tan, 1, v_tan(a), "1 + y * y")
OPERATION(arcsin, 1, each(asin, a), "1 / sqrt((1 - a) * (1 + a))")
OPERATION(arccos, 1, each(acos, a), "-1 / sqrt((1 - a) * (1 + a))")
OPERATION(arctan, 1, v_atan(a), "1 / (1 + a * a)")
OPERATION(arctan2, 2, v_atan2(a, b),
          "times(b, 1 / (a * a + b * b)), -times(a, 1 / (a * a + b * b))")
OPERATION(sinh, 1, v_sinh(a), "cosh(a)")
OPERATION(cosh, 1, v_cosh(a), "sinh(a)")
OPERATION(tanh, 1, v_tanh(a), "1 / cosh(a) ** 2")
OPERATION(arcsinh, 1, each(asinh, a), "1 / hypot(a, 1)")
OPERATION(arccosh, 1, each(acosh, a), "1 / sqrt((a - 1) * (a + 1))")
OPERATION(arctanh, 1, each(atanh, a), "1 / ((1 - a) * (1 + a))")

OPERATION(erf, 1, erf_by_gaussian(a, v_exp(-a * a)), "1.1283791670955126 * exp(-(a * a))")
OPERATION(erfc, 1, erfc_by_gaussian(a, v_exp(-a * a)), "-1.1283791670955126 * exp(-(a * a))")
/* The second form is the asymptotic series, for where the first cancels. */
OPERATION(erfcx, 1, v_erfcx(a),
          "where(a < 100, 2 * a * y - 1.1283791670955126, -y / (a + 1 / (a + 1.5 / a)))")
OPERATION(expit, 1, v_expit(a), "y * expit(-a)")
OPERATION(gammaln, 1, together(qf_special.gammaln, a), "psi(a)")
OPERATION(voigt_profile, 3, v_voigt(a, b, c),
          "voigt_by_x(a, b, c), voigt_by_sigma(a, b, c), voigt_by_gamma(a, b, c)")
OPERATION(gamma_fraction, 3, gamma_fraction(a, b, c, 0),
          "gamma_fraction_by_a(a, b, c), y + (2 * c - 1 - a * y) / b, 0")
OPERATION(beta_fraction, 3, beta_fraction(a, b, c, 0),
          "beta_fraction_by_a(a, b, c), beta_fraction_by_b(a, b, c), "
          "(1 - y * (a - (a + b) * c)) / (c * (1 - c))")

/* The parts of complex functions of a + i b. That of 1 / z with the operands exchanged is minus
 * the imaginary one. */
OPERATION(inverse_part, 2, inverse_part(a, b),
          "inverse_part(b, a) ** 2 - y * y, -2 * y * inverse_part(b, a)")
OPERATION(faddeeva_real, 2, faddeeva_real(a, b),
          "faddeeva_by_x(a, b, 2 * (b * faddeeva_imag(a, b) - a * y)), "
          "faddeeva_by_y(a, b, 2 * (a * faddeeva_imag(a, b) + b * y) - 1.1283791670955126)")
OPERATION(faddeeva_imag, 2, faddeeva_imag(a, b),
          "-faddeeva_by_y(a, b, 2 * (a * y + b * faddeeva_real(a, b)) - 1.1283791670955126), "
          "faddeeva_by_x(a, b, 2 * (b * y - a * faddeeva_real(a, b)))")

/* At a kink the slope is one side's, not 0, so that a parameter which starts there can leave. */
/* From here to `where`, those with kinks or jumps. Tape.is_smooth relies on this order. */
OPERATION(absolute, 1, v_abs(a), "where(a < 0, -1, 1)")
OPERATION(maximum, 2, pick(is_nan(a), a, larger(a, b)), "a >= b, a < b")
OPERATION(minimum, 2, pick(is_nan(a), a, smaller(a, b)), "a <= b, a > b")
OPERATION(sign, 1, pick(is_nan(a), a, indicator(less(all(0), a)) - indicator(less(a, all(0)))), "0")
/* Its first operand, as a value that a routine may move. The second tells several apart. */
OPERATION(vary, 2, a, "1, 0")
/* How far its operand has moved from where it is, which makes a product with it a slope. */
OPERATION(nudge, 1, all(0), "1")
OPERATION(copysign, 2, v_copysign(a, b), "copysign(1, a) * copysign(1, b), 0")
OPERATION(rint, 1, each(rint, a), "0")
OPERATION(floor, 1, each(floor, a), "0")
OPERATION(remainder, 2, each2(floored_remainder, a, b), "1, -floor_divide(a, b)")
OPERATION(floor_divide, 2, each2(floored_quotient, a, b), "0, 0")
OPERATION(isnan, 1, indicator(is_nan(a)), "0")
OPERATION(isfinite, 1, indicator(is_finite(a)), "0")
/* For a choice between two formulas of one function, which rounding cannot spoil. */
OPERATION(roughly_less, 2, indicator(less(a, b)), "0, 0")
OPERATION(less, 2, indicator(less(a, b)), "0, 0")
OPERATION(less_equal, 2, indicator(at_most(a, b)), "0, 0")
OPERATION(equal, 2, indicator(equal(a, b)), "0, 0")
OPERATION(where, 3, pick(is_zero(a), c, b), "0, where(a, 1, 0), where(a, 0, 1)")

/* What feeds a floor, a remainder or a comparison is rounded as NumPy rounds it, and never
 * rewritten. The compiler makes these from their namesakes. */
OPERATION(exact_add, 2, a + b, "1, 1")
OPERATION(exact_multiply, 2, a * b, "b, a")
OPERATION(exact_divide, 2, a / b, "1 / b, -times(y, 1 / b)")
OPERATION(exact_power, 2, each2(pow, a, b), "b * power_slope(a, b, y), times(y, log(a))")
OPERATION(exact_log2, 1, each(log2, a), "1.4426950408889634 * (1 / a)")
OPERATION(exact_log10, 1, each(log10, a), "0.4342944819032518 * (1 / a)")

/* The compiler makes these, whose last operand is one that the derivatives share: log a for the
 * power, and exp(-a a) for the others. */
OPERATION(power_with_log, 3, v_pow(a, b), "b * power_slope(a, b, y), times(y, c), 0")
OPERATION(erf_by_gaussian, 2, erf_by_gaussian(a, b), "1.1283791670955126 * b, 0")
OPERATION(erfc_by_gaussian, 2, erfc_by_gaussian(a, b), "-1.1283791670955126 * b, 0")

/* Made by the derivatives above. A stiff equation's Jacobian differentiates them again. */
OPERATION(times, 2, times(a, b), "b, a")
OPERATION(power_slope, 3, power_slope(a, b, c),
          "(b - 1) * power_slope(a, b - 1, y), times(y, log(a)), 0")
/* Made by the compiler or by the derivatives above, and never differentiated. */
OPERATION(multiply_add, 3, v_fma(a, b, c), "")
OPERATION(subtract_multiply, 3, (a - b) * c, "")
OPERATION(multiply_multiply, 3, a * b * c, "")
OPERATION(quotient, 3, quotient(a, b, c), "")
OPERATION(times_times, 3, times_times(a, b, c), "")
OPERATION(times_add, 3, times_add(a, b, c), "")
OPERATION(reciprocal, 1, v_reciprocal(a), "")
OPERATION(multiply_add_reciprocal, 3, v_reciprocal(v_fma(a, b, c)), "")
OPERATION(multiply_exp, 2, v_exp(a * b), "")
OPERATION(power_by_log, 3, power_by_log(a, b, c), "") /* the lanes' power_with_log */
OPERATION(psi, 1, together(qf_special.psi, a), "")
OPERATION(voigt_by_x, 3, v_voigt_part(a, b, c, BY_X), "")
OPERATION(voigt_by_sigma, 3, v_voigt_part(a, b, c, BY_SIGMA), "")
OPERATION(voigt_by_gamma, 3, v_voigt_part(a, b, c, BY_GAMMA), "")
OPERATION(gamma_fraction_by_a, 3, gamma_fraction(a, b, c, 1), "")
OPERATION(beta_fraction_by_a, 3, beta_fraction(a, b, c, 1), "")
OPERATION(beta_fraction_by_b, 3, beta_fraction(a, b, c, 2), "")
OPERATION(faddeeva_by_x, 3, faddeeva_slope(a, b, c, BY_X), "")
OPERATION(faddeeva_by_y, 3, faddeeva_slope(a, b, c, BY_GAMMA), "")
