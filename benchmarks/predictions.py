"""How `predict` grows with its rows and responses: python -m benchmarks.predictions

Times are CPU seconds on one thread, and include writing the file. The trends are fitted before.
"""

import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import plom_dist as plom
from benchmarks.timing import best_of, print_header, print_row

# (rows, responses): a case, and the same at ten times the size.
PAIRS = [((1_000, 200), (1_000, 2_000)), ((10_000, 30), (100_000, 30))]
LARGE_PAIRS = [((30_000, 60), (30_000, 600)), ((33_000, 60), (330_000, 60))]  # many batches each
WAYS = [("save", ".npy"), ("out", ".npy"), ("out", ".parquet"), ("out", ".csv")]


def inputs(rows: int, seed: int) -> pd.DataFrame:
    return pd.DataFrame(np.random.default_rng(seed).uniform(1, 2, (rows, 3)), columns=[*"abc"])


def curves(responses: int) -> plom.Model:
    x, t = inputs(100, 0), np.linspace(0.1, 1, responses)
    a, b, c = x.to_numpy().T[..., None]
    y = a * np.sin(3 * t * b) + c * t + np.random.default_rng(0).normal(0, 0.01, (100, responses))
    model = plom.fit(x.join(pd.DataFrame(y).add_prefix("y")))
    plom.predict(model, given=x, workers=1)  # which fits the trends, once
    return model


def seconds(model: plom.Model, rows: int, way: str, ending: str) -> float:
    given = inputs(rows, 1)
    with tempfile.TemporaryDirectory() as folder:
        path, began = Path(folder, f"predicted{ending}"), time.process_time()
        if way == "out":
            plom.predict(model, given=given, out=path, workers=1)
        else:
            plom.save(plom.predict(model, given=given, workers=1), path)
        return time.process_time() - began


def _peak(rows: int, responses: int, ending: str) -> float:
    seconds(curves(responses), rows, "out", ending)
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def peak_megabytes(rows: int, responses: int, ending: str) -> float:
    """Of a process of its own. It needs Linux."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_peak, rows, responses, ending).result()


def _named(pair: tuple[tuple[int, int], ...]) -> str:
    return " to ".join(f"{rows:,} × {responses:,}" for rows, responses in pair)


def main() -> None:
    print_header(["Rows × responses", "Written by", "CPU seconds", "Ratio (target ≤ 12)"])
    for pair in PAIRS:
        models = {case: curves(case[1]) for case in pair}
        for way, ending in WAYS:
            rivals = {case: partial(seconds, models[case], case[0], way, ending) for case in pair}
            few, many = best_of(rivals, 3).values()
            times = f"{few:.2f}; {many:.2f}"
            print_row(_named(pair), f"`{way}`, {ending}", times, f"{many / few:.1f}")
    print()
    print_header(["Rows × responses", "With `out`", "Peak MB", "Ratio"])
    for pair in LARGE_PAIRS:
        for ending in (".npy", ".parquet"):
            few, many = (peak_megabytes(*case, ending) for case in pair)
            print_row(_named(pair), ending, f"{few:.0f}; {many:.0f}", f"{many / few:.2f}")


if __name__ == "__main__":
    main()
