"""Gravity sewers. Rules, prices and metrics stand here, and each kind has a folder."""
