"""Stop an existing sewer's flooding, by larger pipes, parallel pipes and storage."""

from dataclasses import replace
from typing import Any

import numpy as np

from pipefront.arrays import Array, Ints
from pipefront.errors import InputError, at
from pipefront.evaluators.sewers.swmm.simulator import Draft, SwmmRun
from pipefront.networks import units
from pipefront.networks.files.inp import Inp
from pipefront.networks.files.tables import read_table, write_csv
from pipefront.networks.inputs import Inputs, names_table
from pipefront.networks.sewers.swmm.catalogue import read_catalogue
from pipefront.networks.sewers.swmm.companions import Companions
from pipefront.networks.sewers.swmm.model import SwmmModel
from pipefront.networks.sewers.swmm.storms import LONGEST_STORM, TOO_LONG, Storm, read_hyetograph
from pipefront.problems.goals import Constraint, Objective
from pipefront.problems.metrics import Batch
from pipefront.problems.problem import Problem
from pipefront.problems.sewers.swmm.judge import Judge
from pipefront.problems.sewers.swmm.runs import Runs, elements
from pipefront.problems.sewers.swmm.verdict import continuity_rule, standing_rule
from pipefront.problems.sewers.swmm.views import flood_map, flood_tables
from pipefront.problems.sewers.upgrade import design_files
from pipefront.problems.sewers.upgrade.batch import METRICS, OWN_STORM, Existing, UpgradeBatch
from pipefront.problems.sewers.upgrade.candidates import find_candidates
from pipefront.problems.sewers.upgrade.drainage import FLOODING, Drainage
from pipefront.problems.sewers.upgrade.settings import SewerUpgradeSettings, StormCase
from pipefront.problems.views import Views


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
            model = SwmmModel(Inp.read(inputs.read(settings.network), settings.network))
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
        self.variables = design_files.variable_names(self.existing)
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
        return design_files.design_table(self.existing, design)

    def write(self, design: Array, suffix: str) -> bytes:
        return (
            write_csv(self.table(design)) if suffix == ".csv" else self._written(design).to_bytes()
        )

    def read(self, content: bytes, name: str) -> UpgradeBatch:
        if name.lower().endswith(".inp"):
            return self._verified(Inp.read(content, name))
        design = design_files.design_in_table(self.existing, read_table(content, name))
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
        tables = {"Works": design_files.works_table(existing, design)} if design.any() else {}
        return Views(
            replace(plan, link_texts={"works": works}),
            design_files.quantities(existing, design) if design.any() else {},
            tables=tables | flood_tables(self._before(), batch.runs),
        )

    def diagnose(self, batch: Batch) -> Views:
        assert isinstance(batch, UpgradeBatch)
        before = self._before() if batch.designs.any() else batch.runs
        return Views(tables=flood_tables(before, batch.runs))

    def _before(self) -> Runs:
        judges = self.existing.judges
        return Runs(judges, [[judge.given] for judge in judges])

    def _written(self, design: Array) -> Inp:
        return self.existing.candidates.write(design, self.existing.model, self._text)

    def _verified(self, inp: Inp) -> UpgradeBatch:
        written = SwmmModel(inp)
        design = design_files.design_in_model(self.existing, written)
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
