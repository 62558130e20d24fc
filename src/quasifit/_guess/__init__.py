"""Starting values for the built-in models."""
