"""One fit of one curve, from its task to its estimates."""
