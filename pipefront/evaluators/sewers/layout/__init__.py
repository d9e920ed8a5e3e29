"""From a graph of streets to a tree of sewers, with its flows, sizes and levels."""
