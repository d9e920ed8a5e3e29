"""Moved."""


def Relaxation(*values: object) -> object:
    return values
