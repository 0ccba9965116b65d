"""However Numba fails, the answer comes from NumPy, and the cause is told once."""

import logging
import os
import subprocess
import sys

import numpy as np
import pytest

from clipper_ros import kernels
from clipper_ros.kernels import seam
from clipper_ros.kernels.seam import F64Vector, Kernel

needs_numba = pytest.mark.skipif(kernels.backend() != "numba", reason="Numba is not in use")


def run(program, folder):
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(folder), *sys.path])}
    environment.pop("CLIPPER_ROS_KERNELS", None)
    command = [sys.executable, "-c", program]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)


@pytest.fixture
def fresh(monkeypatch, tmp_path):
    monkeypatch.setattr(seam, "_FAILURES", [])
    monkeypatch.setattr(seam, "_TOLD", set())
    # Once ROS's `launch` is imported, new loggers pass nothing on.
    monkeypatch.setattr(logging.getLogger("clipper_ros"), "propagate", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))


@pytest.mark.parametrize(
    ("source", "cause"),
    [("None.types", "AttributeError"), ("import no_llvmlite", "No module named 'no_llvmlite'")],
)
def test_a_numba_that_cannot_be_imported(tmp_path, source, cause):
    (tmp_path / "numba.py").write_text(source)
    program = "import clipper_ros as c; print(c.solve([[1, 1], [1, 1]]).nodes); c.warm_up()"
    done = run(program, tmp_path)
    assert done.stdout == "[0 1]\n"
    [said] = done.stderr.splitlines()
    assert cause in said
    assert said.endswith("run: clipper-ros setup")


@needs_numba
def test_an_old_coverage_does_not_stop_numba_and_stays_usable(tmp_path):
    (tmp_path / "coverage.py").write_text("OLD = True")
    program = "from clipper_ros.kernels import *; print(backend()); from coverage import OLD"
    assert run(program, tmp_path).stdout == "numba\n"


def uncompilable(x: int) -> int:
    return len(vars())


def total(values: F64Vector) -> float:
    if len(values) == 0:
        raise ValueError("nothing to add")
    return values[0] + values[-1]


@needs_numba
def test_a_kernel_that_cannot_be_compiled(fresh, caplog):
    broken = Kernel(uncompilable, lambda x: 2 * x)
    assert [broken(4), broken(5)] == [8, 10]
    assert kernels.backend() == "numpy"
    assert kernels.why_numpy().startswith("Numba cannot compile uncompilable (")
    [said] = caplog.messages
    assert said.endswith(kernels.why_numpy())


@needs_numba
def test_a_kernel_that_fails_in_a_later_call(fresh, caplog):
    adding = Kernel(total, total)
    assert (adding(np.ones(2)), kernels.backend()) == (2, "numba")
    assert [adding(np.ones(2, np.float32)) for _ in range(2)] == [2, 2]
    assert kernels.why_numpy().startswith("the compiled total failed (TypeError")
    assert len(caplog.messages) == 1


@needs_numba
def test_arguments_that_the_twin_refuses_too_are_no_fault_of_numba(fresh):
    with pytest.raises(ValueError, match="nothing to add"):
        Kernel(total, total)(np.ones(0))
    assert kernels.backend() == "numba"
