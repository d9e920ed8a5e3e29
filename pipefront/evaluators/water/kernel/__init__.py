"""Our compiled hydraulics, which solve a block of designs at a time.

`loops`, `loop_flows` and `loop_engine` are for plain pipes, and `nodal` is for any network.
"""
