"""EPANET as an engine: its functions, the correction of its faults, and the runs of rows."""
