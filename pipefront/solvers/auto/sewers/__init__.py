"""What `auto` does with the structure of a sewer: a fixed tree, or a choice of layouts."""
