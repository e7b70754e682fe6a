"""What Windows and macOS do otherwise, as far as it can be simulated."""

import ast
import errno
import os
import subprocess
import sys
import tomllib
from collections import Counter
from itertools import chain
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import plom_dist as plom
from plom_dist import atomic
from plom_dist.cli import streams  # noqa: F401 (registers the error handler)
from tests import oracle

PACKAGE = Path(plom.__file__).parent
WINDOWS = {"sys_platform": "win32", "platform_machine": "AMD64"}
INTEL_MAC = {"sys_platform": "darwin", "platform_machine": "x86_64"}
ARM_MAC = {"sys_platform": "darwin", "platform_machine": "arm64"}
LINUX = {"sys_platform": "linux", "platform_machine": "x86_64"}


@pytest.mark.slow
def test_redirected_output_spells_out_what_its_encoding_lacks(tmp_path):
    oracle.curved_data(24).to_csv(path := tmp_path / "größe 温.csv", index=False)
    done = subprocess.run(
        [sys.executable, "-m", "plom_dist", "fit", path],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
        encoding="cp1252",
        check=True,
    )
    assert all(words in done.stdout for words in ("nu = 3", "s_hat = ", "epsilon = "))
    assert r"größe \u6e29" in done.stderr


@pytest.mark.parametrize(
    ("text", "encoding", "shown"),
    [
        ("ν ≤ 9, d² ± λ₂, Δr", "cp1252", "nu <= 9, d² ± lambda_2, Deltar"),
        ("d² ± 1", "ascii", "d^2 +/- 1"),
        ("ν, ŝ", "cp1253", "ν, s_hat"),
        ("ροή č \udcff", "cp1252", r"\u03c1\u03bf\u03ae \u010d \udcff"),
    ],
)
def test_symbols_are_spelled_and_words_are_kept_exactly(text, encoding, shown):
    assert text.encode(encoding, "plom-dist").decode(encoding) == shown


def test_every_symbol_that_we_print_has_a_spelling():
    """tables/ also has what it looks for in files. Docstrings are printed only as help."""
    symbols = set()
    for path in set(PACKAGE.rglob("*.py")) - set(PACKAGE.glob("tables/**/*.py")):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        unprinted = {x.value for x in nodes if isinstance(x, ast.Expr) and "cli" not in path.parts}
        for node in nodes:
            if isinstance(node, ast.Constant) and node not in unprinted:
                symbols |= {x for x in str(node.value) if not x.isascii()}
    symbols.discard("\N{COMBINING CIRCUMFLEX ACCENT}")  # in figures alone
    assert [x for x in symbols if b"\\" in x.encode("ascii", "plom-dist")] == []


def refusing(monkeypatch, times):
    """Every rename and removal is refused at first, as while a scanner has the file open."""

    def refuse(change):
        tries = Counter()

        def changed(path, *arguments, **options):
            if os.path.lexists(path) and Path(path).suffix not in (".lock", ".lease"):
                tries[path] += 1
                if tries[path] <= times:
                    raise PermissionError(errno.EACCES, "It is in use by another process")
                del tries[path]
            return change(path, *arguments, **options)

        return changed

    monkeypatch.setattr(atomic, "_PAUSE_SECONDS", (0, 0, 0), raising=False)
    for name in ("rename", "replace", "unlink"):
        monkeypatch.setattr(os, name, refuse(getattr(os, name)))


@pytest.mark.filterwarnings("ignore:The learned rows keep only")
def test_runs_outlast_files_that_are_open_elsewhere(small_model, tmp_path, monkeypatch):
    def run(seed):
        options = {"realizations": 3, "seed": seed, "overwrite": True}
        plom.study(small_model, m=4, out=tmp_path / "study.zarr", **options)
        for name in ("x.zarr", "x.npy"):
            plom.write_samples(small_model, tmp_path / name, **options)

    run(seed=0)
    names = sorted(tmp_path.iterdir())
    refusing(monkeypatch, times=2)
    run(seed=1)
    assert sorted(tmp_path.iterdir()) == names
    assert [plom.load(tmp_path / x).attrs["seed"] for x in ("study.zarr", "x.zarr")] == [1, 1]


def test_a_file_that_stays_open_elsewhere_is_an_error(tmp_path, monkeypatch):
    (path := tmp_path / "x.csv").write_text("old")
    refusing(monkeypatch, times=100)
    with pytest.raises(plom.PlomError, match="in use"), atomic.replacing(path) as scratch:
        scratch.write_text("new")
    assert path.read_text() == "old"


def allows(system, name, version):
    project = tomllib.loads((PACKAGE.parent / "pyproject.toml").read_text())["project"]
    lines = chain(project["dependencies"], *project["optional-dependencies"].values())
    wanted = [x for x in map(Requirement, lines) if x.name == name]
    wanted = [x for x in wanted if not x.marker or x.marker.evaluate(system)]
    return bool(wanted) and all(version in x.specifier for x in wanted)


@pytest.mark.parametrize(
    ("name", "version", "lacking"),
    [("mpich", "5.0", WINDOWS), ("numba", "0.63", INTEL_MAC), ("cryptography", "49", INTEL_MAC)],
)
def test_no_system_is_asked_for_a_wheel_that_it_lacks(name, version, lacking):
    for system in (WINDOWS, INTEL_MAC, ARM_MAC, LINUX):
        assert allows(system, name, version) == (system is not lacking)
