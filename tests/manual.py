"""The commands of the manual, and whether an output is the one that it shows."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
ON_A_CLUSTER = ROOT / "docs/questions/cluster.md"
_NUMBER = re.compile(r"(?<![\w.])[-+]?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?")


def examples(page):
    """(language, code, the lines of output that are shown) for each, in order."""
    for language, text in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.M | re.S):
        if language == "console":
            for command, *shown in (x.splitlines() for x in re.split(r"(?m)^\$ ", text)[1:]):
                yield "sh", command, [line for line in shown if line.strip(". ")]
        elif language == "sh":
            yield from (("sh", line, []) for line in text.splitlines())
        else:
            yield language, text, []


def _parts(line):
    numbers = [float(x.replace(",", "")) for x in _NUMBER.findall(line)]
    return _NUMBER.sub("#", line).split(), numbers


def assert_shown(shown, output):
    """The lines come in this order. Another kind of CPU may move a figure a little."""
    lines = map(_parts, output.splitlines())
    for line in shown:
        words, numbers = _parts(line)
        near = pytest.approx(numbers, rel=0.1)
        assert any(x == words and y == near for x, y in lines), f"{line}\nis not in\n{output}"
