"""The commands of the manual, and whether an output is the one that it shows."""

import re
from decimal import Decimal
from itertools import pairwise
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted({*ROOT.glob("docs/**/*.md")} - {ROOT / "docs/index.md"})]
ON_A_CLUSTER = ROOT / "docs/questions/cluster.md"
_NUMBER = re.compile(r"(?<![\w.])[-+]?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?")

# Another kind of CPU rounds single-precision chains otherwise. Between AVX2 and AVX-512, that moves
# the manual's figures by 0.2% at most.
_SHARE = Decimal("0.005")
_OF_INTERVAL = Decimal("0.1")  # an interval mostly tells of the data, which no CPU changes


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
    numbers = [Decimal(x.replace(",", "")) for x in _NUMBER.findall(line)]
    return _NUMBER.sub("#", line).split(), numbers


def _margins(line):
    """How far each number of a shown line may be off. A whole number may not."""
    numbers, after = _parts(line)[1], [text.strip() for text in _NUMBER.split(line)[1:]]
    # The last digit may round the other way, unless it is the only one.
    digits = [min(Decimal(10) ** x.as_tuple().exponent, abs(x) / 10) for x in numbers]
    margins = [max(digit, _SHARE * abs(x)) for digit, x in zip(digits, numbers, strict=True)]
    for k, (first, second) in enumerate(pairwise(numbers)):
        if after[k] == "±":
            margins[k] = second
        elif after[k] == "to":
            figure = [j for j in range(k) if first <= numbers[j] <= second][-1:]
            for j in (*figure, k, k + 1):
                margins[j] = max(digits[j], _OF_INTERVAL * (second - first))
    wholes = (re.fullmatch(r"[-+\d,]+", text) for text in _NUMBER.findall(line))
    return [0 if whole else margin for whole, margin in zip(wholes, margins, strict=True)]


def _matches(shown, line):
    (words, numbers), (its_words, its_numbers) = _parts(shown), _parts(line)
    figures = zip(numbers, its_numbers, _margins(shown), strict=True)
    return words == its_words and all(abs(x - y) <= margin for x, y, margin in figures)


def assert_shown(shown, output):
    """The lines come in this order, and each figure is near by its own error."""
    lines = iter(output.splitlines())
    for line in shown:
        assert any(_matches(line, x) for x in lines), f"{line}\nis not in\n{output}"
