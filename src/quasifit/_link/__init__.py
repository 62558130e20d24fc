"""Linked fits: tied and shared parameters, errors in x, derived values and combined models."""
