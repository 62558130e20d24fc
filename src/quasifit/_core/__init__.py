"""The compiled solver: problems, curvature models, searches and the driver that joins them."""
