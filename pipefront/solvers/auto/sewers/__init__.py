"""What `auto` does with the structure of a sewer."""
