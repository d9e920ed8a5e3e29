"""A design's `Views` as plots and tables in the user's units: maps, long sections, schedules.

The page and the deliverables are both made of these.
"""
