"""Bundled studies. Each is a YAML file here, whose first line describes it."""

from pathlib import Path

HOME = Path(__file__).parent


def examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(HOME.glob("*/*.yaml"))}


def description(path: Path) -> str:
    return path.read_text("utf-8").partition("\n")[0].lstrip("# ")
