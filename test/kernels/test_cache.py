"""A compiled kernel is kept, and is compiled again exactly when the kept one would be wrong."""

import importlib.util
import shutil
import sys

import pytest

from clipper_ros import kernels
from clipper_ros.kernels import seam

pytestmark = pytest.mark.skipif(kernels.backend() != "numba", reason="Numba is not in use")

HELPER = """
from clipper_ros.kernels.seam import inline
from constants import FACTOR
@inline
def scaled(x):
    return FACTOR * x
"""
KERNEL = """
from clipper_ros.kernels.seam import kernel
from helper import scaled
@kernel(lambda x: None)
def scale(x: int) -> int:
    return scaled(x)
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    folder = tmp_path / "install"
    folder.mkdir()
    for name, text in {"constants": "FACTOR = 2", "helper": HELPER, "scaling": KERNEL}.items():
        (folder / f"{name}.py").write_text(text)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    return folder


@pytest.fixture
def start(folder, monkeypatch):
    """A function that starts afresh from a folder: (the kernel's answer to 4, what was said)."""

    def start(folder=folder):
        monkeypatch.setattr(seam, "_KERNELS", [])
        monkeypatch.setattr(seam.pkgutil, "iter_modules", lambda _: [])
        for name in ("constants", "helper", "scaling"):
            spec = importlib.util.spec_from_file_location(name, folder / f"{name}.py")
            monkeypatch.setitem(sys.modules, name, importlib.util.module_from_spec(spec))
            spec.loader.exec_module(sys.modules[name])
        said = []
        kernels.warm_up(said.append)
        return sys.modules["scaling"].scale(4), said

    return start


COMPILED = ["compiling the kernels, 1 of 1: scale"]


def zero_the_middle(content):
    """Numba's own cache would unpickle this, and run it."""
    at = content.index(b"ELF") + 64
    return content[:at] + bytes(64) + content[at + 64 :]


@pytest.mark.parametrize(
    "damage",
    [
        lambda _: b"",
        lambda content: content[:-100],
        lambda content: bytes(len(content)),
        zero_the_middle,
    ],
    ids=["empty", "cut", "zeros", "zeros in the code"],
)
def test_a_damaged_file_is_compiled_again_once(start, folder, damage):
    assert start() == (8, COMPILED)
    [file] = folder.glob("__pycache__/*.nbc")
    file.write_bytes(damage(file.read_bytes()))
    assert start() == (8, COMPILED)
    assert start() == (8, [])


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("scaling", "scaled(x)", "scaled(x) + 4"),
        ("helper", "* x", "* x + 4"),
        ("constants", "2", "3"),
    ],
)
def test_a_change_to_the_kernel_its_helper_or_a_constant_is_noticed(start, folder, file, old, new):
    start()
    path = folder / f"{file}.py"
    path.write_text(path.read_text().replace(old, new))
    assert start() == (12, COMPILED)
    assert len(list(folder.glob("__pycache__/*.nbc"))) == 1


def test_a_copy_with_other_dates_that_cannot_be_written_compiles_nothing(
    start, folder, tmp_path, monkeypatch
):
    start()
    shutil.copytree(folder, tmp_path / "copy", copy_function=shutil.copyfile)
    # Modes do not stop root.
    monkeypatch.setattr("os.replace", None)
    monkeypatch.setattr("tempfile.TemporaryFile", None)
    assert start(tmp_path / "copy") == (8, [])


def test_another_processor_gets_its_own_code(start, monkeypatch):
    start()
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr("numba.core.codegen.CPUCodegen.magic_tuple", lambda _: ("other",))
        assert start() == (8, COMPILED)
    assert start() == (8, [])


def test_humble_s_numba_whose_results_have_no_codegen_keeps_the_kernel(start, monkeypatch):
    monkeypatch.delattr("numba.core.compiler.CompileResult.codegen", raising=False)
    assert start() == (8, COMPILED)
    assert start() == (8, [])


@pytest.mark.parametrize(
    "private",
    [
        "compiler.CompileResult._reduce",
        "compiler.CompileResult._rebuild",
        "codegen.CPUCodegen.magic_tuple",
    ],
)
def test_a_change_inside_numba_costs_only_the_cache(start, monkeypatch, private):
    monkeypatch.setattr(f"numba.core.{private}", None)
    for _ in range(2):
        answer, said = start()
        assert (answer, said[:1], kernels.backend()) == (8, COMPILED, "numba")


@pytest.mark.parametrize("version", ["0.69.0rc1", "0.100.0", "1.0.0"])
def test_an_untried_numba_compiles_and_is_given_no_stored_code(start, folder, monkeypatch, version):
    monkeypatch.setattr("numba.__version__", version)
    for _ in range(2):
        answer, said = start()
        assert (answer, said[:-1], kernels.backend()) == (8, COMPILED, "numba")
        assert said[-1].endswith("install 'numba<0.69'")
    assert list(folder.parent.rglob("*.nbc")) == []


def test_the_user_s_folder_takes_what_the_install_cannot(start, folder, tmp_path):
    # A file in a folder's place stops even root from writing there.
    (folder / "__pycache__").touch()
    assert start() == (8, COMPILED)
    assert start() == (8, [])
    shutil.rmtree(tmp_path / "user")
    (tmp_path / "user").touch()
    answer, said = start()
    assert answer == 8
    assert "no folder takes" in said[-1]
