"""What a change of size would do to the heads, worked out from a solved network.

`linear_network` lays the network out, `balance` follows its solution as sizes change, and `effects`
takes the sensitivities. A `district` that alone is designed has a reduced network of its own. A
lane is one solved state: a load case at one time.
"""
