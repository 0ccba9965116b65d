import os
import subprocess
import sys
import textwrap

import pytest

from clipper_ros import kernels
from clipper_ros.kernels.threads import in_parallel, shares

needs_numba = pytest.mark.skipif(kernels.backend() != "numba", reason="Numba is not in use")


def run(program, *, folder=None, **environment):
    command = [sys.executable, "-c", textwrap.dedent(program)]
    if folder:
        environment["PYTHONPATH"] = os.pathsep.join([str(folder), *sys.path])
    return subprocess.check_output(command, env={**os.environ, **environment}, text=True)


@needs_numba
def test_nothing_compiles_after_the_warm_up():
    program = """
        from numba.core import event
        from clipper_ros import associate, kernels, register, simulation as sim
        from clipper_ros.invariants import Points

        kernels.warm_up()
        source, target, _ = sim.street_pair(0, sim.SPINNING_16)
        source.flags.writeable = False
        with event.install_recorder("numba:compile") as compiles:
            register(source, target.astype(">f4"))
            associate(source[:20], source[:20], Points())
        print(len(compiles.buffer))
    """
    assert run(program) == "0\n"


@needs_numba
def test_kernels_run_where_no_folder_takes_the_cache(tmp_path):
    (tmp_path / "doubling.py").write_text(
        "from clipper_ros.kernels.seam import kernel\n"
        "@kernel(lambda x: None)\n"
        "def double(x: int) -> int:\n"
        "    return 2 * x\n"
    )
    # A file in a folder's place stops even root from writing there.
    blocked = tmp_path / "__pycache__"
    blocked.touch()
    folders = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    assert run("import doubling; print(doubling.double(4))", folder=tmp_path, **folders) == "8\n"


def test_without_numba_the_warm_up_says_what_to_install():
    program = """
        import sys
        sys.modules["numba"] = None
        from clipper_ros import kernels, solve
        kernels.warm_up(print)
        print(solve([[1, 1], [1, 1]]).nodes)
    """
    said, nodes = run(program).splitlines()
    assert "pip install numba" in said
    assert nodes == "[0 1]"


def test_nested_parallel_calls_keep_their_order():
    table = in_parallel(lambda i: in_parallel(lambda j: i * j, range(9)), range(9))
    assert table == [[i * j for j in range(9)] for i in range(9)]


@pytest.mark.parametrize("rows", [0, 1, 7, 5000])
def test_shares_cover_each_row_once(rows):
    assert [row for part in shares(rows, 10**6) for row in range(rows)[part]] == list(range(rows))
