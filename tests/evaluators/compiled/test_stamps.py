import subprocess
import sys

FILES = {
    "__init__": "",
    "constants": "RATE = 2\n",
    "inner": "from pipefront.evaluators.compiled.compiling import inlined\n"
    "from sample.constants import RATE\n"
    "@inlined\ndef scaled(x): return RATE * x\n",
    "middle": "from pipefront.evaluators.compiled.compiling import inlined\n"
    "from sample import inner\n"
    "@inlined\ndef passed(x): return inner.scaled(x)\n",
    "outer": "from pipefront.evaluators.compiled.compiling import kernel\n"
    "from sample.middle import passed\n"
    "@kernel\ndef run(x): return passed(x)\n",
}
SCRIPT = "from sample.outer import run; print(run(10), len(run.stats.cache_hits))"


def test_a_cached_kernel_follows_changes_in_the_files_that_it_calls(tmp_path):
    package = tmp_path / "sample"
    package.mkdir()
    for name, text in FILES.items():
        (package / f"{name}.py").write_text(text)

    def value_and_cache_hits():
        command = [sys.executable, "-B", "-c", SCRIPT]
        return subprocess.check_output(command, cwd=tmp_path, text=True).split()

    assert value_and_cache_hits() == ["20", "0"]
    assert value_and_cache_hits() == ["20", "1"]
    (package / "constants.py").write_text("RATE = 3\n")
    assert value_and_cache_hits() == ["30", "0"]
    (package / "inner.py").write_text(FILES["inner"].replace("RATE * x", "RATE + x"))
    assert value_and_cache_hits() == ["13", "0"]
