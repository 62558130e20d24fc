"""The one way in for data, parameters and other arguments."""
