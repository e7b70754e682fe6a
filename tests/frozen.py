"""The stores that releases wrote, which hold every form and member of a trend."""

import json
import shutil
from pathlib import Path

DATA = Path(__file__).parent / "data"
_FORMS = "curve labels spreads logarithms predictors outliers gap zeros relations"
TRENDS = {
    "format3-trends": f"{_FORMS} large",
    "format4": f"{_FORMS} calibrated branch screened factorial kink",
    "format4-declared": "declared posterior floor",
    "format4-laws": "laws chosen mixture",
}
EACH_TREND = [(stores, name) for stores, names in TRENDS.items() for name in names.split()]


def unpack(stores, folder):
    """Gives what the release computed from them."""
    shutil.unpack_archive(DATA / f"{stores}.tar.gz", folder, filter="data")
    return json.loads((folder / "expected.json").read_text())
