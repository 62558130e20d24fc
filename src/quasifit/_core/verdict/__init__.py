"""Whether a point is a solution."""
