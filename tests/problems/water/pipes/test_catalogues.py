"""Real bores, pressure classes and further columns."""

from itertools import product

import numpy as np
import pytest

import pipefront

BAR = 10.2025  # m of water, by EPANET's own factor.
HILL = """[JUNCTIONS]
A 65 2
B 10 6
[RESERVOIRS]
R 115
[PIPES]
p R A 900 150 140
q A B 900 150 140
[OPTIONS]
Units LPS
"""
ROWS = [
    (nominal, round(nominal * (1 - rating / 90), 1), rating, round(nominal * rating**0.5 / 10, 1))
    for nominal in (75, 90, 125)
    for rating in (6, 10, 16)
]
PE = "diameter (mm),inner diameter (mm),PN,cost (per m),material\n" + "".join(
    f"{','.join(map(str, row))},PE\n" for row in ROWS
)


def loss(flow, bore):
    return 10.667 * 900 * flow**1.852 / 140**1.852 / (bore / 1000) ** 4.871


def test_the_cheapest_pipes_have_real_bores_and_bear_their_static_pressure(study):
    # At work B has under 10 bar, and at rest 105 m, which is more.
    feasible = [
        (900 * (p[3] + q[3]), p, q)
        for p, q in product(ROWS, ROWS)
        if p[2] * BAR >= 50 and q[2] * BAR >= 105
        if 50 - loss(0.008, p[1]) >= 30 and 105 - loss(0.008, p[1]) - loss(0.006, q[1]) >= 30
    ]
    cost, p, q = min(feasible)
    results = study(HILL, PE).run(evaluations=500)
    assert results.best.feasible
    assert results.best.metrics["cost"] == pytest.approx(cost)
    assert results.design.diameter_m.tolist() == pytest.approx([p[1] / 1000, q[1] / 1000])
    assert results.design["size"].tolist() == [f"{p[0]} mm PE PN 6", f"{q[0]} mm PE PN 16"]


@pytest.mark.parametrize(
    ("link", "static"),
    [
        ("[VALVES]\nv A X 150 PRV 20", 85 - 10),
        ("[VALVES]\nv A X 150 PRV 70", 115 - 10),
        ("[VALVES]\nv A X 150 TCV 50", 115 - 10),
        ("[PUMPS]\nv A X HEAD c\n[CURVES]\nc 6 30", 115 + 40 - 10),
        ("[PUMPS]\nv A X HEAD c\n[CURVES]\nc 0 45\nc 6 30\nc 9 10", 115 + 45 - 10),
    ],
)
def test_static_pressure_follows_valves_and_pumps(link, static, study):
    network = HILL.replace("B 10 6", "B 10 6\nX 65 0").replace("q A B", "q X B")
    found = study(network.replace("[OPTIONS]", f"{link}\n[OPTIONS]"), PE, min_pressure="5 m")
    table = found.metrics([8, 8], "highest_pressure")
    assert table.values[0] == pytest.approx([50, static], abs=0.01)


def test_a_tank_counts_as_full(study):
    network = HILL.replace("[RESERVOIRS]\nR 115", "[TANKS]\nR 110 1 0 8 20 0")
    assert study(network, PE).metrics([8, 8], "highest_pressure").values[0] == pytest.approx(
        [53, 108]
    )


@pytest.mark.parametrize("suffix", [".inp", ".csv"])
def test_classes_of_one_bore_are_told_apart_in_a_written_design(suffix, study, tmp_path):
    catalogue = "diameter (mm),pressure class,cost\n125,PN 6,20\n125,PN16,30\n"
    loaded = study(HILL, catalogue)
    loaded.run(evaluations=20).export(tmp_path / f"design{suffix}")
    found = loaded.evaluate(tmp_path / f"design{suffix}")
    assert found.feasible
    assert found.metrics["cost"] == 900 * (20 + 30)
    assert [m.element for m in loaded.evaluate([0, 0]).violations] == ["q"]


CARBON = "diameter (mm),cost,carbon (kgCO2e/m),supplier\n100,50,12,Acme\n150,80,20,Acme\n"


def test_further_columns_are_names_and_unused_ones_are_warned_of(study):
    goal = {"objectives": [{"minimize": "sum(carbon * length)", "name": "embodied"}]}
    with pytest.warns(pipefront.InputWarning, match="column 'supplier' is not used"):
        loaded = study(catalogue=CARBON, keep=True, top=goal)
    assert loaded.metrics([2, 1, 0, 0]).embodied[0] == 20 * 400 + 12 * 300
    with pytest.warns(pipefront.InputWarning, match="column 'carbon', 'supplier' is not used"):
        study(catalogue=CARBON)


def test_a_split_pipe_has_each_columns_mean(study):
    with pytest.warns(pipefront.InputWarning, match="supplier"):
        loaded = study(catalogue=CARBON, split=True, top={"constraints": ["carbon <= 30 kg/m"]})
    genes = [5, 0, 20, 10]
    assert loaded.metrics(genes, "carbon").values[0] == pytest.approx([14, 12, 20, 16])
    written = loaded.problem.write(loaded.problem.decode(np.array([genes]))[0], ".inp")
    assert loaded.problem.read(written, "design.inp")["carbon"][0] == pytest.approx(
        [14, 12, 20, 16]
    )
