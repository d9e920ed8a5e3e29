import os
import subprocess
import sys
from pathlib import Path

import pipefront

SOURCE = Path(__file__).parents[1] / "pipefront"
KERNEL = """
from pipefront.evaluators.compiled.compiling import kernel

@kernel
def double(x):
    return 2 * x

print(double(21))
"""


def test_the_installed_package_has_every_data_file():
    installed = Path(pipefront.__file__).parent
    files = [path for path in SOURCE.rglob("[!.]*.*") if "__pycache__" not in path.parts]
    wanted = {path.relative_to(SOURCE) for path in files}
    assert {Path("py.typed"), Path("study.schema.json")} <= wanted
    assert not [path for path in wanted if not (installed / path).exists()]


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    # A file in place of each folder stops even the superuser.
    blocked = tmp_path / "__pycache__"
    blocked.touch()
    (tmp_path / "script.py").write_text(KERNEL)
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    command = [sys.executable, tmp_path / "script.py"]
    done = subprocess.run(command, env=os.environ | places, capture_output=True, text=True)
    assert done.stdout == "42\n", done.stderr
