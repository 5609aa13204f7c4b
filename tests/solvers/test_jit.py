import os
import subprocess
import sys

KERNEL = """
from acfr_cli.solvers.jit import compiled

@compiled
def double(x):
    return 2 * x

print(double(21), len(double.stats.cache_hits))
"""


def test_kernels_are_cached_where_neither_the_install_nor_the_home_can_be_written(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)
    blocked = tmp_path / "__pycache__"
    blocked.touch()  # a file in the folder's place stops root too
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked), "TMPDIR": str(tmp_path)}
    command = [sys.executable, "kernel.py"]
    outputs = [subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split() for _ in range(2)]
    assert outputs == [["42", "0"], ["42", "1"]]


def test_a_kernel_is_renewed_when_a_part_in_another_file_changes(tmp_path):
    (tmp_path / "kernel.py").write_text("from part import times\n" + KERNEL.replace("2 * x", "times(x)"))
    for factor in (2, 30):
        part = f"from acfr_cli.solvers.jit import inner\n@inner\ndef times(x):\n    return {factor} * x\n"
        (tmp_path / "part.py").write_text(part)
        output = subprocess.check_output([sys.executable, "kernel.py"], cwd=tmp_path, text=True)
        assert output.split() == [str(21 * factor), "0"]
