"""What the constraints do on the public data sets: python -m benchmarks.constraints"""

import os
from pathlib import Path

import numpy as np

import plom_dist as plom
from benchmarks.timing import print_header, print_row

DATA_SETS = {
    "soize_benchmark1.mat": ({"samples_in": "columns"}, {}),
    "soize_benchmark4.mat": ({}, {"log": [401, 402], "pca_tol": 1e-3}),
    "building_response.csv": ({}, {}),
    "curve_2d.csv": ({}, {}),
    "drifts.csv": ({}, {}),
    "drifts_200.mat": ({}, {}),
    "two_circles.txt": ({}, {}),
}


def main() -> None:
    print_header(["Data", "ν", "Kept without", "Iterations", "Worst variance", "Worst mean", "d²"])
    for name, (reading, fitting) in DATA_SETS.items():
        table = plom.read_table(Path(os.environ["PLOM_DIST_DATA"], name), **reading)
        plain = plom.fit(table, **fitting)
        model = plom.constrain(plain, seed=0)
        h = plom.sample(model, realizations=2000, seed=1, whitened=True).compute()
        print_row(
            name,
            model.nu,
            f"{plom.compare(plain, realizations=400, seed=1).attrs['variance_kept']:.0%}",
            model.constraint["iterations"],
            f"{np.abs(h.var(axis=(0, 1)) - 1).max():.1%}",
            f"{np.abs(h.mean(axis=(0, 1))).max():.3f}",
            f"{np.square(h - model.eta).mean() / np.square(model.eta).mean():.4f}",
        )


if __name__ == "__main__":
    main()
