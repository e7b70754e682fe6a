import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest
from typer.main import get_command

import plom_dist as plom
from plom_dist.cli.main import app


@pytest.mark.parametrize("name", [name for name in plom.__all__ if name[0].islower()])
def test_arguments_after_the_first_are_keyword_only_paths_and_runs_aside(name):
    member = getattr(plom, name)
    functions = [getattr(member, x) for x in member.__all__] if name == "figures" else [member]
    for function in functions:
        later = list(inspect.signature(function).parameters.values())[1:]
        assert all(p.kind >= p.KEYWORD_ONLY or p.name in ("path", "runs") for p in later)


def test_the_package_and_the_command_import_no_heavy_library():
    code = "import sys, plom_dist.cli.main; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "typer" in loaded and not {"numpy", "dask", "numba", "mpi4py"} & set(loaded)


def test_no_message_of_the_library_names_a_flag():
    package, commands = Path(plom.__file__).parent, get_command(app).commands.values()
    flags = {name for x in commands for flag in x.params for name in flag.opts if name[0] == "-"}
    for path in set(package.rglob("*.py")) - {
        *package.glob("cli/*"),
        package / "studies/recipe.py",
    }:
        tree = ast.parse(path.read_text())
        docs = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        for node in ast.walk(tree):
            if isinstance(node, ast.Constant) and id(node) not in docs:
                words = re.findall(r"--[\w=-]+", str(node.value))
                assert not flags.intersection(words), (path, node.lineno)


def test_keywords_become_flags_but_a_users_text_does_not():
    message = "Column '`drop`' is odd: give `header=False`, or `samples_in='columns'`."
    assert (
        plom.as_flags(message)
        == "Column '`drop`' is odd: give --no-header, or --samples-in columns."
    )
    assert plom.as_flags("Use `m=3`.", beside=True) == "Use --m 3 (in Python, m=3)."


def test_ranges_round_trip():
    from plom_dist.ranges import format_ranges, parse_ranges

    numbers = parse_ranges("1-3, 5,9 - 10", name="m", largest=10)
    assert (numbers, format_ranges(numbers)) == ([1, 2, 3, 5, 9, 10], "1-3,5,9-10")
