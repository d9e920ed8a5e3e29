"""What the check of a sewer by its formula covers, and what it leaves to the engineer."""

import numpy as np

from pipefront.arrays import Bools, Floats
from pipefront.errors import listing
from pipefront.networks.sewers.sewer import Sewer
from pipefront.problems.audit import Audit
from pipefront.problems.metrics import Batch
from pipefront.problems.sewers.basis import Basis


def formula_audit(batch: Batch, sewer: Sewer, basis: Basis) -> Audit:
    """Of a batch's only design, whose layout is `sewer`."""
    audit = Audit([basis.formula])
    audit.checked.append(
        f"Each pipe was checked by {basis.formula}, for steady uniform flow at its design flow."
    )
    audit.unchecked.append(
        "No flow was simulated, so losses at manholes and the water level at the outlet were not "
        "checked."
    )
    for part in (_flooding, _ground, _rain, _pumps, _existing, _prices):
        part(audit, batch, sewer, basis)
    return audit


def _values(batch: Batch, metric: str) -> Floats:
    return np.ravel(batch[metric])


def _named(sewer: Sewer, pipes: Bools) -> str:
    return listing(sewer.pipes[k] for k in np.flatnonzero(pipes))


def _flooding(audit: Audit, batch: Batch, sewer: Sewer, basis: Basis) -> None:
    if (floods := _values(batch, "flooding") > 0).any():
        audit.faults.append(
            f"The manhole at the head of pipe {_named(sewer, floods)} floods. "
            "The pipes below it are overfull, or their water stands too high."
        )
    else:
        audit.checked.append("With backwater and surcharge, the water stays below the ground.")


def _ground(audit: Audit, batch: Batch, sewer: Sewer, basis: Basis) -> None:
    if ground := basis.ground:
        audit.checked.append(
            f"Cover and depth were checked at the manholes, and at {len(ground):,} points between "
            f"them on {len(np.unique(ground.pipe)):,} of the {len(sewer.pipes):,} pipes."
        )
    else:
        audit.unchecked.append("Cover between manholes was not checked: no ground is given there.")
    if basis.rules.precision:
        audit.checked.append("The levels were checked as they are written, after rounding.")


def _rain(audit: Audit, batch: Batch, sewer: Sewer, basis: Basis) -> None:
    if not basis.rainfall:
        return
    times = _values(batch, "time_of_concentration")
    audit.checked.append(
        "Flows are by the rational method, with times of concentration from this design's own "
        f"velocities. The longest is {times.max() / 60:.1f} min."
    )
    if (late := times > basis.rainfall.longest).any():
        audit.warnings.append(
            f"At pipe {_named(sewer, late)}, the time of concentration is beyond the table of "
            "intensities. Its last intensity was used, so a longer table may give smaller pipes."
        )
    if (dry := ~(basis.rainfall.intensity(times) > 0)).any():
        audit.faults.append(f"The intensity formula gives no rain for pipe {_named(sewer, dry)}.")


def _pumps(audit: Audit, batch: Batch, sewer: Sewer, basis: Basis) -> None:
    if basis.costs.pumps and _values(batch, "lift").max() > 1e-5:
        audit.unchecked.append(
            "Each pump station is taken to pass on just what arrives. Pumps, wet wells and the "
            "higher flow while a pump runs were not checked."
        )
    if sewer.force_main is not None and sewer.force_main.any():
        audit.unchecked.append(
            "Force mains follow the ground, and their friction is that at the design flow. Surge, "
            "least velocity and air valves were not checked."
        )
        crossed = np.isin(np.arange(len(sewer.pipes)), basis.crossings.pipe) & sewer.force_main
        if crossed.any():
            audit.unchecked.append(
                f"The crossings of force main {_named(sewer, crossed)} were not checked: it must "
                "be bent round them."
            )


def _existing(audit: Audit, batch: Batch, sewer: Sewer, basis: Basis) -> None:
    if sewer.existing.any():
        audit.checked.append("Existing pipes were checked for their capacity alone.")


def _prices(audit: Audit, batch: Batch, sewer: Sewer, basis: Basis) -> None:
    size, price = _values(batch, "diameter"), basis.costs.pipe
    depth = np.maximum((_values(batch, "depth_up") + _values(batch, "depth_down")) / 2, 0)
    falls = [price(size, depth + d + 0.01) < price(size, depth + d) for d in (0, 0.01)]
    if (odd := np.all(falls, axis=0) & ~sewer.existing).any():
        audit.warnings.append(
            f"The price of pipe {_named(sewer, odd)} falls with depth. Check that the cost formula "
            "holds that deep."
        )
