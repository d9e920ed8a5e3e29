"""Stop an existing sewer's flooding, by larger pipes, parallel pipes and storage."""

from dataclasses import replace
from typing import Any

import numpy as np

from pipefront.arrays import Array, Ints
from pipefront.errors import InputError, at, listing
from pipefront.evaluators.sewers.swmm.simulator import Draft, SwmmRun
from pipefront.networks import units
from pipefront.networks.files.inp import Inp
from pipefront.networks.files.tables import Table, read_table, write_csv
from pipefront.networks.inputs import Inputs, names_table
from pipefront.networks.sewers.swmm.companions import Companions
from pipefront.networks.sewers.swmm.model import SwmmModel, require_same_network
from pipefront.networks.sewers.swmm.storms import LONGEST_STORM, TOO_LONG, Storm, read_hyetograph
from pipefront.networks.sewers.swmm.works import read_catalogue, top_area, twin_id
from pipefront.problems.goals import Constraint, Objective
from pipefront.problems.metrics import Batch
from pipefront.problems.problem import Problem
from pipefront.problems.sewers.swmm.judge import Judge
from pipefront.problems.sewers.swmm.runs import (
    SwmmRuns,
    continuity_rule,
    elements,
    flood_map,
    flood_tables,
    standing_rule,
)
from pipefront.problems.sewers.upgrade.batch import (
    FLOODING,
    METRICS,
    OWN_STORM,
    Drainage,
    Existing,
    UpgradeBatch,
)
from pipefront.problems.sewers.upgrade.candidates import (
    ENLARGE,
    KEEP,
    PARALLEL,
    STORE,
    SewerUpgradeSettings,
    StormCase,
    UpgradeWork,
    find_candidates,
)
from pipefront.problems.views import Views

_CLOSE = 1e-4
"""Sizes that differ by this share are the same."""
_SAME_LEVEL = 0.001
_OTHER_WORK = UpgradeWork("other")
"""A change of level, which no study offers."""


def variable_names(existing: Existing) -> list[str]:
    model, candidates = existing.model, existing.candidates
    pipes = [model.links[link] for link in candidates.links]
    return pipes + [f"storage {model.nodes[node]}" for node in candidates.nodes]


def design_table(existing: Existing, design: Ints) -> dict[str, Any]:
    """A row for each conduit and site at which works were possible."""
    model, links = existing.model, existing.candidates.links
    chosen = existing.candidates.chosen(design)
    sites = [np.nan] * len(existing.candidates.nodes)
    return {
        "element": variable_names(existing),
        "work": [option.work for option in chosen],
        "diameter_before_m": np.append(model.height[links], sites),
        "diameter_m": np.array([option.diameter for option in chosen]),
        "length_m": np.append(model.length[links], sites),
        "volume_m3": np.array([o.volume if o.work == STORE else np.nan for o in chosen]),
        "cost": np.array([option.cost for option in chosen]),
    }


def works_table(existing: Existing, design: Ints) -> dict[str, Any]:
    """Only what is built."""
    columns = {
        name: np.array(cells)[design > 0] for name, cells in design_table(existing, design).items()
    }
    table = {
        "element": columns["element"].tolist(),
        "work": columns["work"].tolist(),
        "diameter before (mm)": 1000 * columns["diameter_before_m"],
        "diameter (mm)": 1000 * columns["diameter_m"],
        "length (m)": columns["length_m"],
    }
    storage = {"volume (m3)": columns["volume_m3"]} if len(existing.candidates.nodes) else {}
    return table | storage | {"cost": columns["cost"]}


def quantities(existing: Existing, design: Ints) -> dict[str, Any]:
    """A row for each size of pipe, and one for all storage."""
    works = works_table(existing, design)
    sizes, row, count = np.unique(
        works["diameter (mm)"].round(1), return_inverse=True, return_counts=True
    )
    summed: list[str] = [name for name in ("length (m)", "volume (m3)", "cost") if name in works]
    totals = {name: np.bincount(row, works[name], len(sizes)) for name in summed}
    items = ["storage" if np.isnan(size) else "pipe" for size in sizes]
    return {"item": items, "diameter (mm)": sizes, "number": count, **totals}


def design_in_table(existing: Existing, table: Table) -> Ints:
    """What the table does not list is kept."""
    names, design = variable_names(existing), np.zeros(len(existing.prices), np.int64)
    diameter, volume = (
        table.numbers(name, like, blank=True) if name in table else np.full(len(table), np.nan)
        for name, like in (("diameter_m", "m"), ("volume_m3", "m3"))
    )
    for row, (variable, work) in enumerate(
        zip(table.rows_of("element", names), table.texts("work"))
    ):
        built = UpgradeWork(work.lower(), volume=volume[row], diameter=diameter[row])
        if (option := _option_like(built, existing.candidates.options[variable])) is None:
            table.fail(_not_on_offer([names[variable]]), row)
        design[variable] = option
    return design


def design_in_model(existing: Existing, written: SwmmModel) -> Ints:
    model, candidates = existing.model, existing.candidates
    conduits = np.flatnonzero(model.conduits).tolist()
    places = written.places_of([model.links[link] for link in conduits])
    require_same_network(model, written, (twin_id(model, link) for link in conduits))
    pipes = {link: _pipe_built(model, link, written, at) for link, at in zip(conduits, places)}
    tanks = {
        node: _storage_built(model, node, written)
        for node in np.flatnonzero(~model.outfalls).tolist()
    }
    found = [pipes.pop(link) for link in candidates.links.tolist()]
    found += [tanks.pop(node) for node in candidates.nodes.tolist()]
    design = [_option_like(*pair) for pair in zip(found, candidates.options)]
    odd = [name for name, option in zip(variable_names(existing), design) if option is None]
    odd += [model.links[link] for link, option in pipes.items() if option.work != KEEP]
    odd += [model.nodes[node] for node, option in tanks.items() if option.work != KEEP]
    if odd:
        raise InputError(_not_on_offer(odd), written.inp.name)
    return np.array(design, np.int64)


def _pipe_built(model: SwmmModel, link: int, written: SwmmModel, place: int) -> UpgradeWork:
    if np.abs(written.inverts[:, place] - model.inverts[:, link]).max() > _SAME_LEVEL:
        return _OTHER_WORK
    resized = abs(written.height[place] - model.height[link]) > 1e-6
    if (twin := written.link_at(twin_id(model, link))) is not None:
        return UpgradeWork(PARALLEL, diameter=np.nan if resized else written.height[twin])
    return UpgradeWork(ENLARGE, diameter=written.height[place]) if resized else UpgradeWork()


def _storage_built(model: SwmmModel, node: int, written: SwmmModel) -> UpgradeWork:
    place = written.node_at(model.nodes[node])
    if place is None or abs(written.rim[place] - model.rim[node]) > _SAME_LEVEL:
        return _OTHER_WORK
    volume = (top_area(written, place) - top_area(model, node)) * (model.rim - model.floor)[node]
    return UpgradeWork(STORE, volume=volume) if abs(volume) > 1e-6 else UpgradeWork()


def _option_like(built: UpgradeWork, options: list[UpgradeWork]) -> int | None:
    size = "volume" if built.work == STORE else "diameter"
    for place, option in enumerate(options):
        same = np.isclose(getattr(option, size), getattr(built, size), _CLOSE, 0)
        if option.work == built.work and (same or built.work == KEEP):
            return place
    return None


def _not_on_offer(names: list[str]) -> str:
    return (
        f"the work at {listing(names)} is none that the study offers, and so has no price. "
        "Use a larger size of the catalogue that fits below the ground, or a listed volume, "
        "and keep the levels."
    )


class SewerUpgrade(Problem):
    """A design is an option for each conduit and each site of storage. Option 0 builds nothing."""

    settings: SewerUpgradeSettings
    settings_type = SewerUpgradeSettings
    metrics = METRICS
    engine = reference = "SWMM"
    formats = (".inp", ".csv")
    grain, capacity = 1, 8

    def __init__(self, settings: SewerUpgradeSettings, inputs: Inputs) -> None:
        super().__init__(settings, inputs)
        with at("network"):
            model = SwmmModel.read(inputs.read(settings.network), settings.network)
        with at("catalogue"):
            catalogue = read_catalogue(inputs.table(settings.catalogue), model.us)
        candidates, companions = (
            find_candidates(settings, model, catalogue),
            Companions(model, inputs),
        )
        self.companions, self._text = companions.files, companions.beside(model)
        self.existing = existing = Existing(model, candidates)
        existing.judges = _judges(settings.load_cases, model, companions, existing.link_ids, inputs)
        self.cases = {judge.name: judge for judge in existing.judges}
        self.remarks += candidates.remarks + companions.remarks
        self.variables = variable_names(self.existing)
        self.options = np.array([len(options) for options in candidates.options])
        self.elements = {
            "pipe": [existing.link_ids[link] for link in existing.pipes],
            **elements(model),
        }

    @property
    def census(self) -> dict[str, int]:
        return super().census | {"pipe": len(self.existing.pipes) - len(self.existing.twinned)}

    def formulate(self, objectives: list[Objective], constraints: list[Constraint]) -> None:
        """A study that says nothing of flooding allows none."""
        cases = {OWN_STORM if self.settings.load_cases else "": constraints}
        for number, case in enumerate(self.settings.load_cases):
            with at("problem", "load_cases", number, "constraints"):
                own = [
                    c for text in case.constraints or [] for c in Constraint.parse(self.scope, text)
                ]
            cases[case.name] = constraints if case.constraints is None else own
        minimised = any(objective.term.names & FLOODING for objective in objectives)
        dry = standing_rule(self.scope, "node_flooding <= 0 m3", "no node floods")
        standing = [continuity_rule(self.scope)]
        terms = [o.term for o in objectives] + [c.gap for own in cases.values() for c in own]
        ponds = self.existing.model.ponds[self.existing.candidates.nodes].any()
        if ponds and any(term.names & {"outfall_peak", "outfall_volume"} for term in terms):
            title = "no new tank loses water that would have ponded and reached an outfall"
            standing.append(standing_rule(self.scope, "lost_ponding <= 0 m3", title))
        rules = []
        for name, own in cases.items():
            stated = minimised or any(constraint.gap.names & FLOODING for constraint in own)
            own = [*own, *[dry] * (not stated), *standing]
            rules += [replace(constraint, case=name) for constraint in own]
        super().formulate(objectives, rules)

    def begin_run(self) -> None:
        for judge in self.existing.judges:
            judge.forget()

    def batch(self, designs: Array) -> UpgradeBatch:
        return UpgradeBatch(self, designs, self.existing, self._run)

    def drainage(self) -> Drainage:
        return Drainage(self, self.existing, self._run)

    def table(self, design: Array) -> dict[str, Any]:
        return design_table(self.existing, design)

    def write(self, design: Array, suffix: str) -> bytes:
        return (
            write_csv(self.table(design)) if suffix == ".csv" else self._written(design).to_bytes()
        )

    def read(self, content: bytes, name: str) -> UpgradeBatch:
        if name.lower().endswith(".inp"):
            return self._verified(Inp.read(content, name))
        design = design_in_table(self.existing, read_table(content, name))
        return self._verified(self._written(design))

    def as_given(self) -> UpgradeBatch:
        return self._verified(self.existing.model.inp)

    def views(self, design: Array) -> Views:
        existing, design = self.existing, design.astype(np.int64)
        batch = self.read(self.write(design, ".inp"), "design.inp")
        chosen, links = existing.candidates.chosen(design), existing.candidates.links
        built = {link: option.work for link, option in zip(links, chosen) if option.work != "keep"}
        works = [built.get(link, "") for link in range(len(existing.model.links))]
        plan = flood_map(batch.written, np.array(works) != "", self._before(), batch.runs)
        tables = {"Works": works_table(existing, design)} if design.any() else {}
        return Views(
            replace(plan, link_texts={"works": works}),
            quantities(existing, design) if design.any() else {},
            tables=tables | flood_tables(self._before(), batch.runs),
        )

    def diagnose(self, batch: Batch) -> Views:
        assert isinstance(batch, UpgradeBatch)
        before = self._before() if batch.designs.any() else batch.runs
        return Views(tables=flood_tables(before, batch.runs))

    def _before(self) -> SwmmRuns:
        judges = self.existing.judges
        return SwmmRuns(judges, [[judge.given] for judge in judges])

    def _written(self, design: Array) -> Inp:
        return self.existing.candidates.write(design, self.existing.model, self._text)

    def _verified(self, inp: Inp) -> UpgradeBatch:
        written = SwmmModel(inp)
        design = design_in_model(self.existing, written)
        return UpgradeBatch(
            self, design[None], self.existing, lambda judge, _: judge.verify(written), written
        )

    def _run(self, judge: Judge, design: Ints, draft: Draft | None = None) -> SwmmRun:
        text = self.existing.candidates.write(design, judge.model, judge.text)
        return judge.draft(text, draft) if draft else judge.run(text)


def _judges(
    cases: list[StormCase],
    model: SwmmModel,
    companions: Companions,
    links: list[str],
    inputs: Inputs,
) -> list[Judge]:
    judges = [Judge(model, companions, OWN_STORM if cases else "", links=links)]
    judges[0].check()
    for number, case in enumerate(cases):
        with at("load_cases", number):
            if any(case.name == judge.name for judge in judges):
                raise InputError(f"two load cases are named '{case.name}'. Rename one.")
            judges.append(Judge(model, companions, case.name, _storm(case, inputs), links))
            judges[-1].check()
    return judges


def _storm(case: StormCase, inputs: Inputs) -> Storm:
    name, duration = case.rain or "", None
    with at("rain"):
        in_table = names_table(name)
        rain = read_hyetograph(inputs.table(name)) if in_table else case.rain
    if case.duration:
        with at("duration"):
            if (duration := units.seconds(case.duration)) < 60:
                raise InputError("a run lasts a minute or more. Write it as '6 h'.")
            if duration > LONGEST_STORM:
                raise InputError(TOO_LONG)
    return Storm(rain, case.rain_factor, case.inflow_factor, duration)
