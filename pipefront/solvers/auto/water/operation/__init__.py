"""`auto` for a water system that has schedules, tanks, pumps or valves to decide.

`search` runs rounds of annealing `chains`. At each step, the `forecast` picks which `moves` to
simulate.
"""
