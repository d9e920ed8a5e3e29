"""The `tank-design` kind of problem."""
