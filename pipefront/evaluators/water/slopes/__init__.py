"""What a change of size would do to the heads, worked out from a solved network.

`circuit` lays the network out, `balance` follows its solution as sizes change, and `effects` takes
the slopes. A lane is one solved state: a load case at one time.
"""
