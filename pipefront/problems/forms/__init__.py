"""A problem in the terms of other optimisation libraries."""
