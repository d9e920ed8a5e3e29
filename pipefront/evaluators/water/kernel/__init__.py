"""Our compiled hydraulics: Newton's method on the heads of a network's core, over a period.

`skeleton` and `tables` prepare the arrays that `model` declares. `period` runs a block of designs,
with the parts in the other modules, and `engine` and `states` are what the rest of pipefront sees.
"""
