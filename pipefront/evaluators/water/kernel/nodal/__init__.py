"""The kernel for any network: Newton's method on the heads of its core, over a period.

`skeleton`, `tables` and `rows` prepare the arrays that `model` declares. `period` runs them, with
the parts in the other modules, and `engine` and `states` are what the rest of pipefront sees.
"""
