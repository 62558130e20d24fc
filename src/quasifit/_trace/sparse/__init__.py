"""From the graph of a function of one long vector to code for it and its sparse Jacobian.

A large residual is nearly always the same small computation for each of many items, such as the
sightings of a bundle, on a few entries of x. `splitting` finds that form in the graph, `kernels`
compiles each such computation to a tape, and `stages` joins them by the chain rule.
"""
