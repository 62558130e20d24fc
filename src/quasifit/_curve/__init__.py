"""Fitting one curve: what `curve_fit`, `fit` and a batch in Python share."""
