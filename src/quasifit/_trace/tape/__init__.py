"""The graph of a model, and its way to a tape with derivatives."""
