"""Settings, methods and statuses, and the solving of one problem or one curve."""
