"""What a simulator may return. A child process runs this file by itself, so it imports little."""

import json
import math
import pickle
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

Values = dict[str, Any]  # numbers, labels, and None for an empty cell


def cells_of(returned: Any) -> Values:
    """A list is a curve, whose columns are numbered from 0. Raises ValueError for nonsense."""
    if not (isinstance(returned, Mapping) or hasattr(returned, "to_dict")):
        raise ValueError(f"it gave {type(returned).__name__}, and not names with values")
    cells: Values = {}
    for name, value in returned.items():
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, list | tuple):
            cells |= {f"{name}_{k}": _cell(name, x) for k, x in enumerate(value)}
        else:
            cells[str(name)] = _cell(name, value)
    return cells


def _cell(name: str, value: Any) -> Any:
    value = value.item() if hasattr(value, "item") and not getattr(value, "ndim", 0) else value
    if isinstance(value, int | float):
        return float(value) if abs(value) < 1e308 and math.isfinite(value) else None
    if isinstance(value, str | None):
        return value
    raise ValueError(f"its {name!r} is {type(value).__name__}, and no number or label")


def _main(packed: str) -> None:
    """Calls a pickled function, from the folder and with the path that its caller had."""
    path, function, run, output = pickle.loads(Path(packed).read_bytes())
    sys.path[:] = path
    Path(output).write_text(json.dumps(cells_of(pickle.loads(function)(run))))


if __name__ == "__main__":
    _main(sys.argv[1])
