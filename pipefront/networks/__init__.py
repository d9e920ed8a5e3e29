"""What a network is, and how its files are read and written.

Units and a study's inputs stand here. `files` reads formats, and `water` and `sewers` give them
their meaning.
"""
