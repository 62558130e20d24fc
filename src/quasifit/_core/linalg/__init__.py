"""Dense linear algebra, and the linear systems of a step."""
