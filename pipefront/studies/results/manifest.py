"""A results folder's account of itself, and the copies of the study and its inputs."""

import hashlib
import json
from pathlib import Path
from typing import Any

from pipefront.errors import InputError, listing, warn
from pipefront.networks.files.workbook import split_sheet
from pipefront.studies.fingerprints import fingerprint
from pipefront.studies.plan import Plan
from pipefront.studies.results.disk import write_atomically, write_json
from pipefront.studies.scenarios import slug
from pipefront.studies.versions import installed_versions

FORMAT = 2
MANIFEST, STUDY = "manifest.json", "study.yaml"
Manifest = dict[str, Any]


def read_manifest(folder: Path) -> Manifest | None:
    """None if the folder has none of ours, or a damaged one."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    ours = isinstance(manifest, dict) and {"format", "identity"} <= manifest.keys()
    return manifest if ours else None


def damage(folder: Path) -> str:
    """What is wrong with a folder that holds our study but no manifest that can be read."""
    if read_manifest(folder) or not (folder / STUDY).is_file():
        return ""
    if (folder / MANIFEST).exists():
        return f"{MANIFEST} is damaged or cut short"
    return f"{MANIFEST} is missing" if (folder / "summary.json").exists() else ""


def describe(folder: Path, plan: Plan, contents: dict[str, Any]) -> None:
    """The manifest comes first, so that a folder is known as ours however early we die."""
    files = plan.inputs.files
    # A shapefile's parts share a number, as they must share a name.
    paths = {name: Path(split_sheet(name)[0]) for name in files}
    stems = list(dict.fromkeys(path.with_suffix("") for path in paths.values()))
    places = {n: f"inputs/{stems.index(p.with_suffix('')) + 1}-{p.name}" for n, p in paths.items()}
    copies = {STUDY: plan.document.content} | {at: files[name] for name, at in places.items()}
    manifest = {
        "format": FORMAT,
        "study": Path(plan.document.name).name,
        "identity": plan.identity,
        "variables": _variables(plan),
        "inputs": places,
        "checksums": {place: _checksum(content) for place, content in copies.items()},
        "versions": installed_versions(),
    }
    write_json(folder / MANIFEST, manifest | contents)
    for place, content in copies.items():
        (folder / place).parent.mkdir(exist_ok=True)
        write_atomically(folder / place, content)


def is_reordered(manifest: Manifest, plan: Plan) -> bool:
    """A study's identity ignores the order of its keys, which may set that of its variables."""
    then, now = manifest.get("variables", {}), _variables(plan)
    return then.get("names") == now["names"] and then.get("order") != now["order"]


def _variables(plan: Plan) -> dict[str, str]:
    """The order counts only among the same names, as a later release may word them anew."""
    names = [str(name) for name in getattr(plan.problem, "variables", ())]
    return {"names": fingerprint(sorted(names)), "order": fingerprint(names)}


def edited(folder: Path, manifest: Manifest) -> list[str]:
    """The copies that are no longer as they were stored."""
    return [
        place
        for place, checksum in manifest.get("checksums", {}).items()
        if (folder / place).is_file() and _checksum((folder / place).read_bytes()) != checksum
    ]


def stored_inputs(study: Path) -> dict[str, Path]:
    """For a results folder's own `study.yaml`: where the files that it names are kept."""
    folder = study.parent
    if study.name != STUDY or not (manifest := read_manifest(folder)):
        if study.name == STUDY and (fault := damage(folder)):
            raise InputError(f"{fault}. Restore it, or use the original study.", str(folder))
        return {}
    folders = [folder]
    if manifest.get("scenario") and read_manifest(folder / ".."):
        folders.append(folder / "..")
    scenarios = (read_manifest(folders[-1]) or {}).get("scenarios", [])
    places: dict[str, Path] = {}
    for home in [*folders, *(folders[-1] / slug(name) for name in scenarios)]:
        own = read_manifest(home) or {"inputs": {}}
        new = {name: at for name, at in own["inputs"].items() if name not in places}
        if changed := [at for at in edited(home, own) if at in new.values()]:
            warn(f"{home}: {listing(changed)} has been edited since the results were stored.")
        places |= {name: home / at for name, at in new.items()}
    return places


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
