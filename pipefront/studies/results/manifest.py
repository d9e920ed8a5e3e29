"""A results folder's account of itself, and the copies of the study and its inputs."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from pipefront.errors import InputError, listing, warn
from pipefront.networks.files.workbook import split_sheet
from pipefront.studies.document import FORMAT
from pipefront.studies.fingerprints import fingerprint
from pipefront.studies.migration import migrated_manifest
from pipefront.studies.plan import Plan
from pipefront.studies.results.disk import Files, checksum, json_bytes
from pipefront.studies.scenarios import slug
from pipefront.studies.versions import installed_versions

MANIFEST, STUDY = "manifest.json", "study.yaml"
Manifest = dict[str, Any]


def read_manifest(folder: Path) -> Manifest | None:
    """None if the folder has none of ours, or a damaged one."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    ours = isinstance(manifest, dict) and {"format", "identity"} <= manifest.keys()
    return migrated_manifest(manifest) if ours else None


def damage(folder: Path) -> str:
    """What is wrong with a folder that holds our study but no manifest that can be read."""
    if read_manifest(folder) or not (folder / STUDY).is_file():
        return ""
    if (folder / MANIFEST).exists():
        return f"{MANIFEST} is damaged or cut short"
    return f"{MANIFEST} is missing" if (folder / "summary.json").exists() else ""


def description(folder: Path, plan: Plan, contents: dict[str, Any]) -> Files:
    """The manifest comes first, so that a folder is known as ours however early we die."""
    files = plan.inputs.files
    # A shapefile's parts share a number, as they must share a name.
    paths = {name: Path(split_sheet(name)[0]) for name in files}
    stems = list(dict.fromkeys(path.with_suffix("") for path in paths.values()))
    places = {n: f"inputs/{stems.index(p.with_suffix('')) + 1}-{p.name}" for n, p in paths.items()}
    copies = {STUDY: plan.document.content} | {at: files[name] for name, at in places.items()}
    origins = {digest for path in plan.origins for digest in _digests(path, folder)[:-1]}
    manifest = {
        "format": FORMAT,
        "study": Path(plan.document.name).name,
        "study_format": plan.document.format,
        "identity": plan.identity,
        "variables": _variables(plan),
        "inputs": places,
        "checksums": {place: checksum(content) for place, content in copies.items()},
        "origins": sorted(origins.union((read_manifest(folder) or {}).get("origins", []))),
        "versions": installed_versions(),
    }
    return {MANIFEST: json_bytes(manifest | contents)} | copies


def is_origin(path: Path, folder: Path) -> bool:
    """Whether a folder's study or one of its inputs was read from this path."""
    origins = (read_manifest(folder) or {}).get("origins", [])
    return any(digest in origins for digest in _digests(path, folder))


def _digests(path: Path, folder: Path) -> list[str]:
    """Of a file's full path, its path from the folder, and its name. Results get passed on, so
    they do not spell out where their author keeps things."""
    spellings = [str(path.resolve())]
    with suppress(ValueError):  # On another drive.
        spellings.append(Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix())
    return [checksum(os.fsencode(text.casefold())) for text in [*spellings, path.name]]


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
        for place, stored in manifest.get("checksums", {}).items()
        if (folder / place).is_file() and checksum((folder / place).read_bytes()) != stored
    ]


def stored_format(study: Path) -> int:
    """The format in which a results folder's own `study.yaml` is. Any other study is of today."""
    manifest = read_manifest(study.parent) if study.name == STUDY else None
    return (manifest or {}).get("study_format", FORMAT)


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
