"""Ways to find the next point."""
