"""Gravity sewers: tables of pipes, graphs of streets, and SWMM models."""
