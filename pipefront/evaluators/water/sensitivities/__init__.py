"""What a change of size would do to the heads, worked out from a solved network.

`network` lays the network out, `balance` follows its solution as sizes change, and `effects` takes
the slopes. Where only a `district` is designed, that has a network of its own. A lane is one solved
state: a load case at one time.
"""
