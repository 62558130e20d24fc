"""Differential equations within a model. rules/solving.py records them; csrc/ode/ solves them.

While a model is traced, a solution is one node that has no kernel. The compiler replaces it by a
routine that also integrates the sensitivities to whichever parameters are wanted.
"""
