import os
import subprocess
import sys

KERNEL = """
from psoopf.core.compiled import kernel

def double(x):
    return 2 * x

double.__module__ = "psoopf.core.compiled"
print(kernel(double)(21))
"""


def test_the_first_run_says_that_it_compiles_and_the_second_finds_the_cache_elsewhere(tmp_path):
    (tmp_path / "script.py").write_text(KERNEL)
    (tmp_path / "__pycache__").write_text("")  # a file in the folder's place, as good as a read-only install
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "home"))
    first, second = (
        subprocess.run(
            [sys.executable, tmp_path / "script.py"], env=environment, capture_output=True, text=True
        )
        for _ in range(2)
    )
    assert first.stdout == second.stdout == "42\n"
    assert "Compiling" in first.stderr and second.stderr == ""
