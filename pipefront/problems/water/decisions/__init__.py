"""A module for each sort of decision that a water system may hold. `decision` has their base."""
