"""Study files, their runs and their results."""
