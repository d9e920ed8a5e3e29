"""The physics of pressurised networks: hydraulics, energy, water age and indices.

`hydraulics` says what an engine takes and gives, and `engines` chooses between `kernel` and
`epanet`.
"""
