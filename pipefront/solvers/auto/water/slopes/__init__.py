"""Search on the slopes of the limits that bind, for networks that are dear to solve.

`search` hands out the work, and `polish` does it: on `steps` that the `model` measures against the
limits under `watch`, within the pipes' `rules`, from starts or after `kicks`.
"""
