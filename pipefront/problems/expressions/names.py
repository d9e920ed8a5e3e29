"""Whose name wins, when a user's column or metric has that of a built-in metric.

The names of the first release are reserved. A later one yields to the user's own, so that a new
metric breaks no older study. The kind's own rules and metrics still mean the built-in one.
"""

RESERVED = frozenset(
    """
    capacity_used cod_in cod_out cod_removal cost cover demand depth depth_down depth_up diameter
    dissolved_oxygen drop elevation energy_cost fall filling filling_index final_level flooding flow
    head headloss highest_level initial_level invert_down invert_up length level_conflict lift
    lowest_level lowest_volume narrowing network_resilience oxygen_out pipe_cost pipe_filling_index
    pipe_reliability pipe_velocity_index pressure pressure_reliability pump_energy reliability
    reserve_level slope spill storage_index supply_reliability tank_balance tank_cost tank_diameter
    tank_elevation tank_height tank_level tank_reliability tank_risk tank_volume todini velocity
    velocity_index volume water_age
    """.split()  # noqa: SIM905
)
OWN = " (own)"
"""Ends the key of a user's metric that has a built-in one's name."""
