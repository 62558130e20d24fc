"""Test problems, for the tests and the benchmarks."""
