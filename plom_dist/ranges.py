"""Lists of whole numbers as users write them: ``1-20,50,200``."""

import re
from collections.abc import Iterable

from plom_dist.errors import PlomError

_PART = re.compile(r"\s*([0-9]{1,18})\s*(?:-\s*([0-9]{1,18})\s*)?")


class NumberedNames(list[str]):
    """The names x1, x2, … of a DataFrame's columns whose labels are integers, as positions are."""

    def __init__(self, names: Iterable[str], labels: Iterable[int] | None = None) -> None:
        super().__init__(names)
        self.labels = [int(name[1:]) - 1 for name in self] if labels is None else list(labels)


def parse_ranges(text: str, *, name: str, largest: int, longest: int = 10**7) -> list[int]:
    """The numbers in `text`, in its order. Ranges include both ends, within 1..`largest`."""
    numbers: list[int] = []
    for part in text.split(","):
        match = _PART.fullmatch(part)
        if not match:
            raise PlomError(
                f"`{name}`: cannot read {part.strip()!r}. "
                "Give positive whole numbers and ranges, such as 1-20,50."
            )
        first, last = int(match[1]), int(match[2] or match[1])
        if first > last:
            raise PlomError(f"`{name}`: the range {first}-{last} runs backwards.")
        if first < 1 or last > largest:
            raise PlomError(f"`{name}`: {part.strip()} is outside 1..{largest}.")
        if len(numbers) + last - first >= longest:
            raise PlomError(f"`{name}`: {text} lists more than {longest:,} values.")
        numbers.extend(range(first, last + 1))
    return numbers


def format_ranges(numbers: Iterable[int]) -> str:
    """Ascending `numbers` as `parse_ranges` reads them."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and number == runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return ",".join(f"{first}-{last}" if last > first else str(first) for first, last in runs)
