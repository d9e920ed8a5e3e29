"""EPANET's codes for the parts of simple controls and rules."""

from enum import IntEnum


class Trigger(IntEnum):
    BELOW = 0
    ABOVE = 1
    TIME = 2
    CLOCK = 3


class RuleVariable(IntEnum):
    DEMAND = 0
    HEAD = 1
    GRADE = 2
    LEVEL = 3
    PRESSURE = 4
    FLOW = 5
    STATUS = 6
    SETTING = 7
    POWER = 8
    TIME = 9
    CLOCK = 10
    FILL_TIME = 11
    DRAIN_TIME = 12


class Relation(IntEnum):
    EQUAL = 0
    UNEQUAL = 1
    AT_MOST = 2
    AT_LEAST = 3
    BELOW = 4
    ABOVE = 5
