import inspect
import subprocess
import sys

import pytest

import plom_dist as plom


@pytest.mark.parametrize("name", [name for name in plom.__all__ if name[0].islower()])
def test_arguments_after_the_first_are_keyword_only_paths_aside(name):
    member = getattr(plom, name)
    functions = [getattr(member, x) for x in member.__all__] if name == "figures" else [member]
    for function in functions:
        later = list(inspect.signature(function).parameters.values())[1:]
        assert all(p.kind == p.KEYWORD_ONLY or p.name == "path" for p in later)


def test_the_package_and_the_command_import_no_heavy_library():
    code = "import sys, plom_dist.cli.main; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "typer" in loaded and not {"numpy", "dask", "numba", "mpi4py"} & set(loaded)


def test_ranges_round_trip():
    from plom_dist.ranges import format_ranges, parse_ranges

    numbers = parse_ranges("1-3, 5,9 - 10", name="m", largest=10)
    assert (numbers, format_ranges(numbers)) == ([1, 2, 3, 5, 9, 10], "1-3,5,9-10")
