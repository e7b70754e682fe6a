"""The layout that docs/architecture.md describes, checked on the source."""

import ast
import dataclasses
from pathlib import Path

import pytest

import plom_dist as plom

PACKAGE = Path(plom.__file__).parent
# A part imports from earlier lines only. Those on one line know nothing of each other.
LAYERS = [
    "errors version progress",
    "atomic checks ranges",
    "method tables",
    "chains example",
    "parallel",
    "stores",
    "runs fitting",
    "studies conditioning validation calibration",
    "sampling",
    "saving",
    "report",
    "figures",
    "__init__",
    "cli",
    "__main__",
]
LEVEL = {part: level for level, line in enumerate(LAYERS) for part in line.split()}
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
    for node in ast.walk(tree) if part not in ("method", "stores") else ():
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


def test_the_template_uses_no_private_field():
    assert "model._" not in (PACKAGE / "report/templates/page.html.jinja").read_text()


@pytest.mark.parametrize(
    ("part", "source"),
    [
        ("method", "from plom_dist.chains.block import Block"),
        ("tables", "import plom_dist.method.model"),
        ("studies", "def f():\n    from plom_dist.sampling import moments"),
        ("report", "from plom_dist import fit"),
        ("report", "model._maps.basis"),
        ("runs", "replace(model, _constraint=None)"),
        ("runs", "getattr(model, '_encoding')"),
        ("cli", "from plom_dist.errors import PlomError"),
        ("cli", "from plom_dist import checks"),
        ("cli", "plom.runs.planning"),
    ],
)
def test_each_kind_of_breach_is_found(part, source):
    assert len(list(faults(part, source))) == 1
