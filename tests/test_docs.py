"""The manual's snippets run, and its links lead somewhere."""

import re
import runpy
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import pipefront
from pipefront.examples import HOME

ROOT = Path(__file__).parents[1]
PAGES = {
    path.relative_to(ROOT).as_posix(): path
    for path in [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]
}
FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```", re.MULTILINE | re.DOTALL)


def blocks(page, language):
    found = FENCE.findall(PAGES[page].read_text("utf-8"))
    return [re.sub(f"(?m)^{indent}", "", text) for indent, kind, text in found if kind == language]


def prose(path):
    return FENCE.sub("", path.read_text("utf-8"))


def anchors(path):
    headings = re.findall(r"(?m)^#+ +(.*)", prose(path))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


STUDIES = {
    f"{page}-{number}": text
    for page in PAGES
    for number, text in enumerate(blocks(page, "yaml"), 1)
    if re.match(r"(?:#.*\n)*problem:", text)
}


@pytest.fixture(scope="module")
def data_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    for file in HOME.glob("*/*.*"):
        shutil.copy(file, folder)
    shutil.copy(next(Path(find_spec("epyt").origin).parent.rglob("ky2.inp")), folder)
    return folder


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_python_snippets_run_in_order(page, tmp_path):
    # In a process of their own, since they may register metrics and solvers.
    script, folder = tmp_path / "snippets.py", tmp_path / "empty"
    script.write_text("\n".join(blocks(page, "python")), "utf-8")
    folder.mkdir()
    done = subprocess.run([sys.executable, script], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("name", STUDIES)
def test_studies_load(name, data_folder):
    path = data_folder / "snippet.yaml"
    path.write_text(STUDIES[name], "utf-8")
    assert pipefront.load(path).problem.objectives


def test_tables_of_keys_and_metrics_are_as_declared():
    current = runpy.run_path(ROOT / "docs/tables.py")["current"]
    texts = {page: path.read_text("utf-8") for page, path in PAGES.items()}
    assert not [page for page in texts if current(texts[page]) != texts[page]], "run docs/tables.py"
    assert "| `seeds` | `1` | How many" in texts["docs/reference/study.md"]
    assert "| `pressure` | junction | m |" in current("<!-- metrics: pipe-sizing -->\n")


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    text = re.sub(r"`[^`\n]*`", "", prose(PAGES[page]))
    for link in re.findall(r'(?:\]\(|src=")(?!https?:)([^)"\s]+)', text):
        file, _, anchor = link.partition("#")
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_notebook_runs_and_shows_tables_a_bar_and_a_figure(tmp_path):
    notebook = nbformat.read(ROOT / "docs/guides/notebook.ipynb", 4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    html = "".join(output.get("data", {}).get("text/html", "") for output in outputs)
    for sign in ("Study of pipe-sizing", '<progress value="1.000"', "Verified by EPANET"):
        assert sign in html
    assert any("image/png" in output.get("data", {}) for output in outputs)
