"""What a study found: the chosen design, and the folder that keeps it all."""
