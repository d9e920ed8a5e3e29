"""A module for each sort of decision. Each declares its rows, as a `variables.DecisionTable`."""
