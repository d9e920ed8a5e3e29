"""`auto` for a water system that has schedules, tanks, pumps or valves to decide.

`search` runs rounds of `walks`. At each step the `forecast` picks among `moves`, the `scorer` has
them simulated, and `merging` takes as many of them as will go together.
"""
