"""Stand-ins, and the rules by which functions record what they do to them."""
