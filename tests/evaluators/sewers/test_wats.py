import math

import numpy as np
import pytest
import wats_reference as reference
from hypothesis import given
from hypothesis import strategies as st

from pipefront.evaluators.sewers.wats import Passage, transform
from pipefront.problems.sewers.quality import Quality, QualitySettings

RADAU = {"method": "Radau", "rtol": 1e-6, "atol": 1e-7}


def simulate(passage, parameters, cod, oxygen, temperature):
    """COD in and out, oxygen in and out, and oxygen from the air: per pipe, in mg/L."""
    model = Quality(
        QualitySettings(
            parameters=parameters,
            cod=f"{cod} mg/L",
            oxygen=f"{oxygen} mg/L",
            temperature=f"{temperature} degC",
        )
    )
    batch = Passage(*(part[None] for part in passage))
    return transform(batch, model.fresh, model.kinetics)[:, 0]


def one_pipe(*geometry):
    return Passage(np.array([-1]), np.array([0]), *np.array([1.0, *geometry])[:, None])


def random_sewer(seed, pipes=12):
    rng = np.random.default_rng(seed)
    drains_to = np.append(np.arange(1, pipes) + rng.integers(2, size=pipes - 1), -1)
    drains_to, flow = drains_to.clip(max=pipes - 1), rng.uniform(1, 5, pipes)
    for pipe in range(pipes - 1):
        flow[drains_to[pipe]] += flow[pipe]
    ranges = (50, 900), (0.2, 1), (5e-4, 0.02), (0.05, 0.9), (0.2, 2)
    return Passage(drains_to, np.arange(pipes), flow, *(rng.uniform(*r, pipes) for r in ranges))


@pytest.mark.parametrize("parameters", reference.SETS)
@pytest.mark.parametrize(
    ("cod", "oxygen", "temperature"), [(660, 1.7, 20), (40, 6, 12), (1500, 0, 30)]
)
def test_a_network_agrees_with_radau(parameters, cod, oxygen, temperature):
    sewer, fresh = random_sewer(cod), reference.fresh(cod, oxygen)
    _, cod_out, _, oxygen_out, _ = simulate(sewer, parameters, cod, oxygen, temperature)
    expected = reference.through_network(
        sewer, fresh, reference.SETS[parameters], temperature, **RADAU
    )
    assert np.array([cod_out, oxygen_out]) == pytest.approx(np.array(expected), abs=0.01)


def test_maintenance_consumes_biomass_once_the_substrate_is_spent():
    geometry, values = (3000, 0.3, 0.01, 0.1, 0.02), reference.ALMEIDA
    expected = reference.through_pipe(reference.fresh(30, 5), values, 25, *geometry, **RADAU)
    assert expected[0] < 1e-3
    assert simulate(one_pipe(*geometry), "almeida-1999", 30, 5, 25)[1, 0] == pytest.approx(
        expected[:4].sum(), abs=0.01
    )


@given(
    st.tuples(
        st.floats(1, 5000),
        st.floats(0.1, 3),
        st.floats(1e-5, 0.2),
        st.floats(0.005, 1) | st.just(1.0),
        st.floats(0.01, 6),
    ),
    st.sampled_from(list(reference.SETS)),
    st.floats(0, 3000),
    st.floats(0, 12),
    st.floats(0, 40),
)
def test_cod_removed_is_oxygen_consumed_and_nothing_goes_negative(geometry, parameters, cod, o, t):
    found = simulate(one_pipe(*geometry), parameters, cod, o, t)[:, 0]
    cod_in, cod_out, oxygen_in, oxygen_out, aerated = found
    assert cod_in - cod_out == pytest.approx(oxygen_in + aerated - oxygen_out, abs=1e-7)
    assert min(cod_out, oxygen_out) >= 0


@pytest.mark.parametrize("length", [10, 200, 1000, 20_000])
def test_clean_water_follows_the_reaeration_curve(length):
    geometry, saturated = (0.3, 0.004, 0.4, 0.8), reference.solubility(15)
    _, transfer = reference.wall_and_transfer(*geometry, c=0.86)
    expected = saturated - (saturated - 1) * math.exp(-transfer * length / 0.8 / 86400)
    found = simulate(one_pipe(length, *geometry), "hvitved-jacobsen-2013", 0, 1, 15)
    assert found[3, 0] == pytest.approx(expected, abs=0.002)


def test_a_full_pipe_removes_only_what_the_oxygen_in_it_pays_for():
    found = simulate(one_pipe(2000, 0.3, 0.004, 1.0, 0.5), "almeida-1999", 660, 3, 20)[:, 0]
    assert found == pytest.approx([660, 657, 3, 0, 0], abs=1e-6)
