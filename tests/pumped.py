"""Random networks with pumps, tanks, valves, controls and rules, and the kernel's runs of them."""

from dataclasses import replace

import numpy as np

from pipefront.evaluators.water.engines import choose_engine
from pipefront.evaluators.water.hydraulics import LinkOptions
from pipefront.evaluators.water.overrides import Overrides
from pipefront.networks.files.inp import Inp
from pipefront.networks.water.loads import Load
from pipefront.networks.water.network import read_network

VALVES = ["PRV", "PSV", "PBV", "FCV", "TCV", "GPV"]
PUMPS = [[(40, 62)], [(0, 85), (40, 62), (70, 25)], [(0, 90), (20, 80), (45, 58), (80, 10)], None]


def network_of(text):
    return read_network(Inp.read(text.encode(), "network.inp"))


def run(text, load=None, overrides=None, rows=1, wish="auto"):
    network = network_of(text)
    engine = choose_engine(network, LinkOptions.fixed(network), load or Load(), wish)
    return engine, engine.solve(replace(overrides or Overrides(), choices=np.zeros((rows, 1), int)))


def pumped_town(
    seed, hours=0, us=False, formula="H-W", valves=VALVES, driven=False, emitters=False
):
    """A pumped zone with two tanks, and a district behind each of two valves."""
    rng = np.random.default_rng(seed)
    between, pick = rng.uniform, lambda items: items[rng.integers(len(items))]
    m, mm, lps, head = (1 / 0.3048, 1 / 25.4, 15.85, 1.4216) if us else (1, 1, 1, 1)
    names = "JUNCTIONS RESERVOIRS TANKS PIPES PUMPS VALVES CURVES EMITTERS CONTROLS RULES PATTERNS"
    rows = {name: [] for name in names.split()}

    def put(section, *fields):
        rows[section].append(" ".join(f"{f:.6g}" if isinstance(f, float) else f for f in fields))

    def pipe(start, end, size, status="Open"):
        roughness = {"H-W": between(90, 140), "D-W": between(0.1, 1), "C-M": 0.012}[formula]
        ends = rng.permutation([start, end]) if status != "CV" else (start, end)
        length, loss = between(100, 700) * m, pick([0.0, 0.0, 4.0])
        put(
            "PIPES",
            name := f"P{len(rows['PIPES'])}",
            *ends,
            length,
            size * mm * 1.0,
            roughness,
            loss,
            status,
        )
        return name

    def district(letter, count, loops, size):
        nodes = [f"{letter}{k}" for k in range(count)]
        for k, node in enumerate(nodes):
            put(
                "JUNCTIONS",
                node,
                between(0, 15) * m,
                between(0.3, 2.5) * lps,
                pick(["day", "flat"]),
            )
            if emitters and rng.random() < 0.3:
                put("EMITTERS", node, between(0.02, 0.2) * lps / head**0.5)
            if k:
                pipe(nodes[rng.integers(k)], node, pick([size, size + 50]))
        kinds = ["Open", "Open", "CV", "Closed"]
        return nodes, [
            pipe(*rng.choice(nodes, 2, replace=False), 100, pick(kinds)) for _ in range(loops)
        ]

    main, _ = district("A", rng.integers(5, 14), rng.integers(1, 6), 150)
    put("RESERVOIRS", "R", between(5, 12) * m, pick(["", "tide"]))
    for pump, curve in (("U1", pick(PUMPS)), ("U2", pick(PUMPS[:3]))):
        drive = f"HEAD {pump}" if curve else f"POWER {between(12, 22):.1f}"
        put("PUMPS", pump, "R", "A0", drive, pick(["", "", "SPEED 1.05", "PATTERN drive"]))
        for flow, lift in curve or ():
            put("CURVES", pump, flow * lps * 0.7, lift * m * 1.0)
    for tank in ("T1", "T2"):
        levels = between(1.5, 5) * m, 0.5 * m, 6.0 * m
        put(
            "TANKS",
            tank,
            between(56, 60) * m,
            *levels,
            between(9, 16) * m,
            "0",
            *pick([(), ("cone",), ("*", "YES")]),
        )
        pipe(tank, pick(main[1:]), 150)
    for level, volume in ((0, 0), (2, 120), (4, 400), (7, 1000)):
        put("CURVES", "cone", level * m * 1.0, volume * m**3 * 1.0)
    for flow, loss in ((0, 0), (5, 2), (30, 25)):
        put("CURVES", "loss", flow * lps * 1.0, loss * m * 1.0)
    for letter in "BC":
        nodes, kind = district(letter, rng.integers(3, 7), rng.integers(0, 3), 100)[0], pick(valves)
        ranges = {"PRV": (25, 60, head), "PSV": (35, 60, head), "PBV": (2, 15, head)}
        low, high, unit = (ranges | {"FCV": (1, 8, lps)}).get(kind, (5, 90, 1))
        setting = "loss" if kind == "GPV" else between(low, high) * unit
        put("JUNCTIONS", f"{letter}in", between(0, 15) * m, "0")
        pipe(pick(main), f"{letter}in", 150)
        put(
            "VALVES",
            f"V{letter}",
            f"{letter}in",
            nodes[0],
            100.0 * mm,
            kind,
            setting,
            pick([0.5, 3.0]),
        )
        if kind in ("PSV", "FCV") or rng.random() < 0.4:
            pipe(pick(main), nodes[-1], 100 if kind in ("PSV", "FCV") else 50)
        if kind != "GPV":
            when = pick(["AT TIME 3.5", "AT CLOCKTIME 1:20 PM"])
            put("CONTROLS", f"LINK V{letter}", pick([between(low, high) * unit, "OPEN"]), when)
    bypass = pipe(main[0], main[-1], 100)
    put("CONTROLS", "LINK U1 CLOSED IF NODE T1 ABOVE", between(4.5, 5.8) * m)
    put("CONTROLS", "LINK U1 OPEN IF NODE T1 BELOW", between(1.5, 3) * m)
    put("CONTROLS", f"LINK {bypass} CLOSED IF NODE A1 ABOVE", between(50, 70) * head)
    premises = [
        f"TANK T2 LEVEL BELOW {between(2, 5) * m:.3f}",
        f"TANK T1 HEAD >= {between(58, 63) * m:.3f}",
        f"SYSTEM CLOCKTIME >= {rng.integers(1, 11)} PM",
        f"SYSTEM TIME = {between(1, 9):.2f}",
        f"SYSTEM DEMAND > {between(15, 35) * lps:.3f}",
        f"JUNCTION A2 PRESSURE < {between(45, 58) * head:.3f}",
        f"LINK P1 FLOW > {between(1, 12) * lps:.3f}",
        f"TANK T2 {pick(['FILLTIME', 'DRAINTIME'])} < {between(2, 12):.2f}",
        f"PUMP U1 STATUS {pick(['IS', 'NOT'])} OPEN",
    ]
    for rule in range(rng.integers(3)):
        put("RULES", f"RULE {rule}\nIF", pick(premises[:4]))
        for _ in range(rng.integers(3)):
            put("RULES", pick(["AND", "OR"]), pick(premises))
        put("RULES", "THEN PUMP U2", pick(["STATUS IS OPEN", "SETTING IS 1.1", "STATUS IS CLOSED"]))
        put("RULES", pick(["", "ELSE PUMP U2 STATUS IS CLOSED"]), f"\nPRIORITY {rng.integers(3)}")
    put("PATTERNS", "day", *between(0.4, 1.7, 7), "\nflat 1\ntide 1 1.1 0.9\ndrive 1 0 0.97 1.1")
    options = f"Units {'GPM' if us else 'LPS'}\nHeadloss {formula}\nAccuracy 1e-5\nTrials 300\n"
    if driven:
        options += (
            f"Demand Model PDA\nMinimum Pressure {20 * head}\nRequired Pressure {50 * head}\n"
        )
    times = f"Duration {hours}\nPattern Timestep {pick([1, 2])}\nStart ClockTime {pick([0, 7])} AM"
    sections = (f"[{name}]\n" + "\n".join(lines) for name, lines in rows.items())
    return "\n".join([*sections, "[TIMES]", times, "[OPTIONS]", options])
