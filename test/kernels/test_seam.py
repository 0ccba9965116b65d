import subprocess
import sys
import textwrap
import threading
import time

import pytest

from clipper_ros import kernels
from clipper_ros.kernels.threads import in_parallel, on_one_core, shares

needs_numba = pytest.mark.skipif(kernels.backend() != "numba", reason="Numba is not in use")


def run(program):
    command = [sys.executable, "-c", textwrap.dedent(program)]
    return subprocess.check_output(command, text=True)


@needs_numba
def test_nothing_compiles_after_the_warm_up():
    program = """
        from clipper_ros import associate, kernels, register, simulation as sim
        from clipper_ros.invariants import Points

        kernels.warm_up()
        from numba.core import event

        source, target, _ = sim.street_pair(0, sim.SPINNING_16)
        source.flags.writeable = False
        with event.install_recorder("numba:compile") as compiles:
            register(source, target.astype(">f4"))
            associate(source[:20], source[:20], Points())
        print(len(compiles.buffer))
    """
    assert run(program) == "0\n"


def test_without_numba_the_warm_up_says_what_to_install():
    program = """
        import sys
        sys.modules["numba"] = None
        from clipper_ros import kernels, solve
        kernels.warm_up(print)
        print(solve([[1, 1], [1, 1]]).nodes)
    """
    said, nodes = run(program).splitlines()
    assert said.endswith("Numba is not installed; run: clipper-ros setup")
    assert nodes == "[0 1]"


def test_nested_parallel_calls_keep_their_order():
    table = in_parallel(lambda i: in_parallel(lambda j: i * j, range(9)), range(9))
    assert table == [[i * j for j in range(9)] for i in range(9)]


@pytest.mark.parametrize("rows", [0, 1, 7, 5000])
def test_shares_cover_each_row_once(rows):
    assert [row for part in shares(rows, 10**6) for row in range(rows)[part]] == list(range(rows))


def test_work_on_one_core_stays_on_the_callers_thread():
    def thread(_):
        time.sleep(0.005)  # long enough for any other thread to take an item
        return threading.get_ident()

    with on_one_core():
        assert set(in_parallel(thread, range(8))) == {threading.get_ident()}
