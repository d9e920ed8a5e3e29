"""`sewer-upgrade`: works on an existing SWMM model, which keeps its levels."""
