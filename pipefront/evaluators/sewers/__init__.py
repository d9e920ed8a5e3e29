"""The physics of sewers: loads, part-full flow, laying by the rules, SWMM and wastewater quality.

`limits` turns rules into slopes and depths, `trench` fits those to one pipe, and `site` to all.
"""
