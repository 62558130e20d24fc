"""Jacobians by differences, with each step chosen from one estimate of the noise."""
