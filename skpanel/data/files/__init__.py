"""Reading a study from a file as people really save it."""
