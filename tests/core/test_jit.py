"""Kernels load late, say when they compile, and find a cache even in a read-only install."""

import os
import subprocess
import sys

import pytest
from accidents import posix

from nanoatlas.core import jit

SCRIPT = """
import sys, warnings
import numpy as np
from nanoatlas.core.jit import inline, kernel, running_command, small_kernel

@inline
def doubled(value):
    return 2 * value

@kernel
def added(total, value):
    return total + doubled(value)

@small_kernel(interpret_up_to=5)
def twice_the_sum(values):
    total = 0
    for value in values:
        total = added(total, value)
    return total

warnings.simplefilter("error")
with running_command(lambda: print("compiling")):
    for _ in range(2):
        print(twice_the_sum(np.arange(4)), "numba" in sys.modules)
"""


@posix
def test_kernels_are_interpreted_then_compiled_once_where_neither_the_install_nor_home_is_writable(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    blocked = tmp_path / "__pycache__"
    blocked.touch()  # a file in a folder's place stops root too
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    environment |= {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked), "TMPDIR": str(tmp_path)}
    command = [sys.executable, tmp_path / "script.py"]
    first, second = (subprocess.check_output(command, env=environment, text=True, timeout=120) for _ in range(2))
    assert first.splitlines() == ["12 False", "compiling", "12 True"]
    assert second.splitlines() == ["12 False", "12 True"]


@posix
def test_a_cache_that_others_can_write_to_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr(jit.tempfile, "tempdir", str(tmp_path))
    os.chmod(jit._private_temporary_folder(), 0o777)
    with pytest.raises(PermissionError):
        jit._private_temporary_folder()
