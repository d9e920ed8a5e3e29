"""Whatever is called verified holds in a plain run that shares no code with pipefront."""

import warnings

import numpy as np
from plain_epanet import plain_run
from towns import CATALOGUE, random_town

import pipefront

LEAST, IN_A_FIRE, FIRE, SLACK = 18.0, 10.0, 8.0, 0.005
_UNBALANCED, _DISCONNECTED = 1, 3


def designed(seed, folder):
    """The written file of a town's best design, and the verdict on it."""
    (folder / "town.inp").write_text(random_town(seed))
    fire = {"name": "fire", "fire_flow": {"J2": f"{FIRE} L/s"}, "min_pressure": f"{IN_A_FIRE} m"}
    problem = {
        "kind": "pipe-sizing",
        "network": folder / "town.inp",
        "catalogue": CATALOGUE,
        "min_pressure": f"{LEAST} m",
        "load_cases": [fire | {"duration": "2 h"}],
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = pipefront.load({"problem": problem}).run(evaluations=120)
        results.export(folder / f"design{seed}.inp")
    return (folder / f"design{seed}.inp").read_text(), results.summary["best"]


def confirm(text):
    """Fails unless the limits hold by day, and in a fire that is drawn in full."""
    hydrant = f"[JUNCTIONS]\nH -300 {FIRE} flat\n[PATTERNS]\nflat 1\n"
    burning = hydrant + text.replace("Duration 12", "Duration 2") + "[PIPES]\nh J2 H 1 300 120\n"
    for run, least in ((plain_run(text), LEAST), (plain_run(burning), IN_A_FIRE)):
        junctions = np.char.startswith(run.nodes, "J")
        assert not np.isin(run.warning, (_UNBALANCED, _DISCONNECTED)).any()
        assert run.pressure[:, junctions].min() >= least - SLACK
        if "HEAD c" in text:
            rated = float(text.partition("[CURVES]\nc ")[2].split()[0])
            assert run.flow[:, run.links.index("pu")].max() <= 2 * rated * 1.001
    assert np.allclose(run.demand[:, run.nodes.index("H")], FIRE, rtol=1e-3)


def test_every_verified_design_holds_in_a_plain_run(tmp_path):
    verdicts = [designed(seed, tmp_path) for seed in range(10)]
    verified = [text for text, best in verdicts if best["verified"]]
    assert len(verified) >= 5
    for text in verified:
        confirm(text)
