import numpy as np
import pint
import pytest

from pipefront import Heading
from pipefront.reports.drawings.user_units import UserUnits

UNITS = pint.UnitRegistry()


@pytest.mark.parametrize(
    ("units", "label", "shown", "metric", "own"),
    [
        (UserUnits(True, "gpm"), "depth (m)", "depth (ft)", "m", "ft"),
        (UserUnits(True, "gpm"), "volume (m³)", "volume (gal)", "m^3", "gallon"),
        (UserUnits(True, "cfs", True), "flooding (m3)", "flooding (ft3)", "m^3", "ft^3"),
        (UserUnits(True, "mgd"), "flow (L/s)", "flow (mgd)", "L/s", "Mgallon/day"),
        (UserUnits(True, "imgd"), "flow (m3/s)", "flow (Imp mgd)", "m^3/s", "Mimperial_gallon/day"),
        (UserUnits(True, "afd"), "flow (L/s)", "flow (acre-ft/d)", "L/s", "acre_foot/day"),
        (UserUnits(False, "cmh"), "flow (L/s)", "flow (m3/h)", "L/s", "m^3/h"),
        (UserUnits(True, "gpm"), "cost (per m)", "cost (per ft)", "1/m", "1/ft"),
    ],
)
def test_a_column_is_converted_as_pint_would(units, label, shown, metric, own):
    expected = UNITS.Quantity(7.0, metric).to(own).magnitude
    assert units.column(label, [7.0, "–"]) == (shown, [pytest.approx(expected, rel=1e-5), "–"])


def test_a_pressure_is_in_psi_and_what_has_no_unit_stays():
    table = {Heading("suction", "m", pressure=True): np.array([30.48]), "filling": [0.5]}
    table |= {"time (h)": [2], "pressure main (m)": [0.3048]}
    shown = UserUnits(True, "gpm").columns(table)
    assert shown == {
        "suction (psi)": pytest.approx([43.33]),
        "pressure main (ft)": [1],
        "filling": [0.5],
        "time (h)": [2],
    }
