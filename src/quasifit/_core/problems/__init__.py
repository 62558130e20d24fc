"""Where residuals and Jacobians come from."""
