"""What is handed over, against closed forms and chaospy: python -m benchmarks.handover"""

import json
import runpy
import tempfile
import time
import warnings
from pathlib import Path

import chaospy
import numpy as np
from scipy import stats

import plom_dist as plom
from tests import hard, simulators

SEEDS = range(900, 910)
LAWS = {"x1,x2,x3": f"uniform({-np.pi}, {np.pi})"}
NOISE = 0.25  # of Ishigami's spread


def by_chaospy(saved, laws, points):
    """From the JSON's terms and coefficients alone. The polynomials are chaospy's own."""
    terms, values = np.array(saved["terms"]), 1.0
    for law, degrees, x in zip(laws, terms.T, points, strict=True):
        own = chaospy.generate_expansion(max(degrees.max(), 1), law, normed=True)
        values = values * own(x.copy())[degrees]
    return saved["responses"]["y"]["coefficients"] @ values


def ishigami(noise, folder):
    first, total, variance = simulators.ISHIGAMI
    rows = []
    for seed in SEEDS:
        data, rng = simulators.table("ishigami", 200, seed), np.random.default_rng([seed, 1])
        data["y"] += noise * variance**0.5 * rng.standard_normal(200)
        model, start = plom.learn(data, inputs=LAWS), time.process_time()
        expansion, seconds = plom.chaos(model), time.process_time() - start
        plom.save(expansion, folder / "chaos.json", overwrite=True)
        new, z = simulators.table("ishigami", 1000, 1).drop(columns="y"), rng.standard_normal(1000)
        laws = [*[chaospy.Uniform(-np.pi, np.pi)] * 3, chaospy.Normal()]
        theirs = by_chaospy(
            json.loads((folder / "chaos.json").read_text()), laws, [*new.T.values, z]
        )
        gap = np.abs(theirs - plom.evaluate(expansion, given=new, noise=z).y).max() / variance**0.5
        y, whole = expansion.sel(feature="y"), 1 + noise**2
        indices = np.abs(
            np.array([y.first_order, y.total]) - np.array([first, total]) / whole
        ).max()
        rows.append(
            [abs(y.variance / variance / whole - 1), indices, y.sizes["term"], gap, seconds]
        )
    names = (
        "variance off by",
        "worst index off by",
        "terms",
        "from chaospy, in spreads",
        "CPU seconds",
    )
    print(f"Ishigami with {noise:.0%} noise: the median and the worst of {len(SEEDS)} tables")
    for name, values in zip(names, np.array(rows, float).T, strict=True):
        print(f"  {name}: {np.median(values):.3g}, {values.max():.3g}")
    print(f"  variances within 10%: {sum(float(x[0]) < 0.1 for x in rows)}")


def hard_problems(folder):
    print(
        "200 rows. In spreads: the chaos from the trends and the simulator; the file from predict"
    )
    for name in ("two_modes", "contact", "resonance", "buckling", "sparse_20", "helix"):
        problem = hard.PROBLEMS[name]
        data, new = problem.table(200, SEEDS[0]), problem.new_rows(5000)
        model, given = plom.learn(data, inputs=[*data][:-1], steps=3, m=200), new.drop(columns="y")
        start = time.process_time()
        expansion, seconds = plom.chaos(model), time.process_time() - start
        miss = stats.pmean(np.abs(plom.evaluate(expansion, given=given).y - new.y), 2) / new.y.std()
        plom.export(model, folder / "surrogate.py", overwrite=True)
        own = runpy.run_path(str(folder / "surrogate.py"))["predict"](given)
        usual = plom.predict(model, given=given)
        gap = max(np.abs(own[x] - usual[x]).max() for x in ("y", "y_std")) / new.y.std()
        warned = any("badly" in x for x in expansion.attrs["warnings"])
        size = (folder / "surrogate.py").stat().st_size / 1e3
        print(
            f"  {name}: {expansion.error.item():.3f}{' (warned)' * warned}, {miss:.3f}, in "
            f"{seconds:.1f} s; {gap:.0e}, in {size:.0f} kB"
        )


def main():
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for noise in (0, NOISE):
            ishigami(noise, Path(folder))
        hard_problems(Path(folder))


if __name__ == "__main__":
    main()
