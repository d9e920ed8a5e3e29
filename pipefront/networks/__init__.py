"""What a network is, and how its files are read and written."""
