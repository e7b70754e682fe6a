"""The layout that docs/development.md describes, checked on the source."""

import ast
import dataclasses
import graphlib
import re
from collections import Counter
from pathlib import Path

import pytest

import plom_dist as plom

PACKAGE = Path(plom.__file__).parent
# A part imports from earlier lines only. Those on one line know nothing of each other.
LAYERS = [
    "errors version progress arrays",
    "atomic checks ranges",
    "tables columns",
    "method",
    "regression",
    "encoding stored_settings example",
    "model chains",
    "build_model parallel law",
    "run_options",
    "generators",
    "stores",
    "runs fitting",
    "report",
    "conditioning validation calibration",
    "sampling answers learning",
    "studies campaigns handover",
    "output",
    "figures",
    "__init__",
    "cli",
    "__main__",
]
LEVEL = {part: level for level, line in enumerate(LAYERS) for part in line.split()}
KINDS = "Generator|Constrained|Learned|Calibrated"
PRIVATE_FIELDS = {field.name for field in dataclasses.fields(plom.Model) if field.name[0] == "_"}


def imported(tree):
    """The dotted names that a module takes from the package, less `plom_dist`."""
    for node in ast.walk(tree):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "plom":
            names = [f"plom_dist.{node.attr}"]
        yield from (name.split(".")[1:] for name in names if name.startswith("plom_dist."))


def faults(part, source):
    tree = ast.parse(source)
    for first, *rest in imported(tree):
        if part == "cli":
            if first != "cli" and (rest or first not in plom.__all__):
                yield f"the private name {'.'.join([first, *rest])}"
        elif first != part and LEVEL.get(first, LEVEL["__init__"]) >= LEVEL[part]:
            yield f"{first}, which is not below it"
    for node in (
        ast.walk(tree) if part not in ("model", "build_model", "generators", "stores") else ()
    ):
        # As an attribute, a keyword of `replace`, or a text for `getattr`.
        name = next((getattr(node, x) for x in ("attr", "arg", "value") if hasattr(node, x)), None)
        own = isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "self"
        if isinstance(name, str) and name in PRIVATE_FIELDS and not own:
            yield f"the Model's {name}"


def test_every_module_keeps_to_its_layer():
    found = [
        f"{path.relative_to(PACKAGE)} uses {fault}"
        for path in PACKAGE.rglob("*.py")
        for fault in faults(
            path.relative_to(PACKAGE).parts[0].removesuffix(".py"), path.read_text()
        )
    ]
    assert found == []


def test_no_import_runs_in_a_circle():
    """Also those inside a function, or for the types alone."""
    paths = {tuple(x.relative_to(PACKAGE).with_suffix("").parts): x for x in PACKAGE.rglob("*.py")}
    graph = {
        module: {tuple(name[:k]) for name in names for k in range(len(name) + 1)} & {*paths}
        for module, path in paths.items()
        for names in [list(imported(ast.parse(path.read_text())))]
    }
    assert ("model",) in graph["generators", "base"]
    graphlib.TopologicalSorter(graph).prepare()


def test_no_two_classes_have_one_name():
    sources = "".join(path.read_text() for path in PACKAGE.rglob("*.py"))
    names = Counter(re.findall(r"(?m)^class (\w+)", sources))
    assert names["Model"] and [name for name, count in names.items() if count > 1] == []


def questions_of_kind(source):
    """Where a module or a template tells one kind of Model from another."""
    source = re.sub(r"(?m)^\s*(>>>|from |import ).*|`Model\.\w+`", "", source)
    attributes = r"(?<!figures)\.(constraint|learned|calibration|attribute|before|tilt)\b(?! =)"
    by_class = rf"(isinstance\(.*\b({KINDS})\b|\bis (not )?({KINDS})\b|type\(generator)"
    by_name = r"""(getattr|hasattr)\((model|generator)\w*, ["']|result_kind ==|\._generator\b"""
    return [found[0] for found in re.finditer("|".join([attributes, by_class, by_name]), source)]


def test_only_generators_and_stores_ask_for_a_models_kind():
    exempt = ("generators", "stores", "chains", "model.py")  # the Model only passes the question on
    found = {
        str(path.relative_to(PACKAGE)): questions
        for path in [*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.jinja")]
        if path.relative_to(PACKAGE).parts[0] not in exempt
        if (questions := questions_of_kind(path.read_text()))
    }
    assert found == {}
    for path in (PACKAGE / "chains").rglob("*.py"):  # a sampler has a tilt of its own
        assert set(questions_of_kind(path.read_text())) <= {".tilt"}


@pytest.mark.parametrize(
    "source",
    [
        "if model.constraint:",
        "{% if origin.model.learned %}",
        "x = 1 if result.calibration else 2",
        "isinstance(generator_of(model), Learned | Calibrated)",
        "type(generator) is Constrained",
        "getattr(model, 'learned')",
        "model._generator",
    ],
)
def test_each_way_to_ask_is_found(source):
    assert questions_of_kind(source)


def test_no_template_uses_a_private_field():
    assert not any("model._" in path.read_text() for path in PACKAGE.rglob("*.jinja"))


@pytest.mark.parametrize(
    ("part", "source"),
    [
        ("method", "from plom_dist.chains.block import Block"),
        ("tables", "import plom_dist.model"),
        ("sampling", "def f():\n    from plom_dist.studies import curve"),
        ("report", "from plom_dist import fit"),
        ("report", "model._maps.basis"),
        ("runs", "replace(model, _generator=None)"),
        ("runs", "getattr(model, '_encoding')"),
        ("cli", "from plom_dist.errors import PlomError"),
        ("cli", "from plom_dist import checks"),
        ("cli", "plom.runs.planning"),
    ],
)
def test_each_kind_of_breach_is_found(part, source):
    assert len(list(faults(part, source))) == 1
