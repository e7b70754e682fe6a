"""The interface as it is today. `python -m tests.interface` pins it for this release."""

import inspect
import json
import shlex
import tempfile
import warnings
from contextlib import chdir
from operator import attrgetter
from pathlib import Path

from typer.main import get_command
from typer.testing import CliRunner

import plom_dist as plom
from plom_dist.cli.main import app
from tests import oracle
from tests.frozen import DATA

LAWS = "--inputs 'a=uniform(0, 1)' --inputs 'b=uniform(0, 1)'"
# Of this release. Those of earlier ones stand in their own files.
NEW_LINES = [
    "export data.csv --responses wave --out surrogate.py",
    "chaos data.csv --features wave --out chaos.json",
    "evaluate chaos.json --given data.csv --out values.csv",
    f"design {LAWS} --count 12 --out first.csv",
    "simulate first.csv --simulator cost.py:solve --out results.csv",
    f"suggest results.csv {LAWS} --count 2",
    f"campaign --simulator cost.py:solve {LAWS} --of y --budget 8 --out campaign.csv",
    f"optimize results.csv {LAWS} --minimize a --maximize y --over a,b --count 3",
    "study data.csv --m 3-4 --coupled --sizes 20 --subsets 2 --seed 0",
]


def keywords(name):
    return {
        key: "required" if parameter.default is parameter.empty else repr(parameter.default)
        for key, parameter in inspect.signature(attrgetter(name)(plom)).parameters.items()
    }


def key_paths(value, path=""):
    if isinstance(value, list):
        return {path}.union(*(key_paths(item, f"{path}[]") for item in value))
    items = value.items() if isinstance(value, dict) else ()
    return {path}.union(*(key_paths(item, f"{path}.{key}".lstrip(".")) for key, item in items))


def json_keys(lines):
    """Of each command, which is run in the current folder."""
    oracle.curved_data(37).to_csv("data.csv", index=False)
    functions = "def cost(table):\n    return table.wave\n"
    Path("cost.py").write_text(functions + "def solve(x):\n    return {'y': x['a'] + x['b']}\n")
    Path("given.csv").write_text("t\n3.5\n")
    for line in lines:
        done = CliRunner().invoke(app, [*shlex.split(line), "--json"], catch_exceptions=False)
        assert done.exit_code == 0, done.stderr
        yield key_paths(json.loads(done.stdout))


def today():
    model, figures = plom.fit(oracle.curved_data(37)), plom.figures.__all__
    names = [x for x in plom.__all__ if x[0].islower() and x != "figures"]
    names += ["Dynamics", "PlomRegressor", *(f"figures.{x}" for x in figures)]
    commands, chaos = get_command(app).commands, plom.chaos(model, features="wave")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        keys = dict(zip(NEW_LINES, map(sorted, json_keys(NEW_LINES)), strict=True))
    variables = {name: x.dims for name, x in chaos.variables.items()}
    return {
        "names": sorted(plom.__all__),
        "figures": figures,
        "signatures": {name: keywords(name) for name in names},
        "model": [x for x in dir(model) if x[0] != "_"],
        "flags": {
            name: sorted(y for x in command.params for y in x.opts if y[0] == "-")
            for name, command in commands.items()
        },
        "json": keys,
        "results": {"chaos": {"variables": variables, "attributes": sorted(chaos.attrs)}},
    }


def _text(value, depth=0):
    """With a line for each function, command and result."""
    if depth == 2 or not isinstance(value, dict):
        return json.dumps(value)
    items = (f"{' ' * depth} {json.dumps(x)}: {_text(y, depth + 1)}" for x, y in value.items())
    return "{\n" + ",\n".join(items) + f"\n{' ' * depth}}}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", plom.PlomWarning)
    text = _text(today())
    with (DATA / f"interface-{plom.__version__}.json").open("x") as file:  # never a released one
        print(text, file=file)
