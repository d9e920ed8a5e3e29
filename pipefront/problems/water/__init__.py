"""What the kinds of problem on pressurised networks share."""
