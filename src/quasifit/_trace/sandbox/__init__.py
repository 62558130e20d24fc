"""Running a model on stand-ins, along each of its paths, without harm to its user."""
