"""Gravity sewers. Rules, prices and metrics stand here, and each kind has a folder.

`site` has the loads and trenches that sizing and layout share, and `swmm` what SWMM models add.
"""
