"""The functions that stand in for SciPy's, and its view of a result."""
