"""Direct solution of sparse least-squares systems: an order, a structure and its factors."""
