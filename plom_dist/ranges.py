"""Lists of whole numbers as users write them: ``1-20,50,200``."""

import re

from plom_dist.errors import PlomError

_PART = re.compile(r"\s*([0-9]{1,18})\s*(?:-\s*([0-9]{1,18})\s*)?")


def parse_ranges(text: str, *, name: str, largest: int) -> list[int]:
    """The numbers in `text`, in its order. Ranges include both ends, within 1..`largest`."""
    numbers: list[int] = []
    for part in text.split(","):
        match = _PART.fullmatch(part)
        if not match:
            raise PlomError(
                f"{name}: cannot read {part.strip()!r}. "
                "Give positive whole numbers and ranges, such as 1-20,50."
            )
        first, last = int(match[1]), int(match[2] or match[1])
        if first > last:
            raise PlomError(f"{name}: the range {first}-{last} runs backwards.")
        if first < 1 or last > largest:
            raise PlomError(f"{name}: {part.strip()} is outside 1..{largest}.")
        numbers.extend(range(first, last + 1))
    return numbers
