"""Whether every kind of row obeys the simulator: python -m benchmarks.one_law [FIRST SEED]

A figure is the root mean square by which `y` misses the simulator at the row's own inputs, in
spreads, as a mean over three tables of 200 rows. Given values are those of new true rows.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import plom_dist as plom
from benchmarks.timing import print_header, print_row
from tests.simulators import SIMULATORS, table

N, ROWS, POINTS = 200, 4000, 8


def misses(name: str, seed: int) -> dict[str, float]:
    data, new = table(name, N, seed), table(name, 40, 100 + seed)
    model, unit, inputs = plom.learn(data), data.y.std(), list(data)[:-1]

    def miss(rows: pd.DataFrame) -> pd.Series:
        return (rows.y - SIMULATORS[name](*rows[inputs].to_numpy().T)) / unit

    def given(*names: str) -> pd.DataFrame:
        points = new[list(names)][:POINTS].to_dict("records")
        return pd.concat(plom.draw(model, count=ROWS // POINTS, given=x, seed=0) for x in points)

    def calibrated(**target: object) -> pd.DataFrame:
        return plom.draw(plom.calibrate(model, **target), count=ROWS, seed=0)

    shifted = {"y": data.y.mean() + unit / 2}
    means = [
        plom.conditional(model, given=x, seed=0)["mean"].item() for _, x in new[inputs].iterrows()
    ]
    tested = plom.calibrate(model, mean=shifted)
    tables = {
        "Plain rows": plom.draw(model, count=ROWS, seed=0),
        "Given an input": given("x1"),
        "Given the response": given("y"),
        "Calibrated to a mean": plom.draw(tested, count=ROWS, seed=0),
        "To a mean and a spread": calibrated(mean=shifted, std={"y": unit / 3}),
        "To ten exact readings": calibrated(observed=new[["y"]][:10]),
        "`conditional`, given all inputs": new.assign(y=means),
        "`predict`, after calibration": plom.predict(tested, given=new[inputs]),
    }
    return {kind: np.sqrt(np.mean(miss(rows) ** 2)) for kind, rows in tables.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    seeds = np.arange(3) + int(sys.argv[1] if sys.argv[1:] else 20)
    figures = {x: pd.DataFrame(misses(x, int(seed)) for seed in seeds) for x in SIMULATORS}
    print_header(["Rows", *SIMULATORS, "Worst, over what is allowed"])
    # Twice the miss of the same table's plain rows, or 0.02.
    shares = pd.concat(x.div((2 * x["Plain rows"]).clip(0.02), axis=0) for x in figures.values())
    for kind, worst in shares.max().items():
        print_row(kind, *(f"{x[kind].mean():.2g}" for x in figures.values()), f"{worst:.2f}")
