"""Whole calls and commands on one thread."""

import subprocess
from dataclasses import replace
from functools import partial

from plom import PLoM

import plom_dist as plom
from benchmarks.timing import COMMAND, best_times, print_header, print_row
from plom_dist.chains.block import distances
from plom_dist.generators.base import geometry_of
from plom_dist.runs.planning import sampling_block


def main() -> None:
    model, large = (plom.fit(plom.example_data(n)) for n in (200, 2000))
    study = partial(plom.study, seed=0, workers=1)
    print_header(["On one thread", "Measured", "Target"])

    times = best_times(
        {
            "all": partial(study, model, realizations=20),
            "ten": partial(study, model, m=10, realizations=4000),
        },
        5,
    )
    print_row("all 200 m against m = 10, a step", f"{times['all'] / times['ten']:.2f}", "≤ 2")

    block = sampling_block(model, realizations=4000, m=10, steps=None, dynamics=None)
    times = best_times(
        {
            "bare": partial(distances, geometry_of(model, 10), replace(block, seed=0)),
            "study": partial(study, model, m=10, realizations=4000),
        },
        9,
    )
    print_row(
        "a study against the bare kernel", f"{times['study'] / times['bare'] - 1:+.1%}", "≤ 5%"
    )

    data = plom.example_data(1000).to_numpy()
    times = best_times(
        {"ours": partial(plom.fit, data), "peer": lambda: PLoM(verbose=0).fit(data)}, 3
    )
    ratio = f"{times['peer'] / times['ours']:.1f} ({times['ours']:.2f} s)"
    print_row("`fit` at N = 1,000, times pyplom's speed", ratio, "≥ 3")

    times = best_times({k: partial(study, model, m=10, realizations=k) for k in (800, 8000)}, 4)
    print_row("time at 10 times the realizations", f"{times[8000] / times[800]:.1f}", "≤ 11")
    sizes = {x.n_samples: partial(study, x, m=10, realizations=100) for x in (model, large)}
    times = best_times(sizes, 3)
    print_row("time at 10 times N", f"{times[2000] / times[200]:.0f}", "≤ 100")

    lines = {"--help": "≤ 0.5 s", "study --example --m 5-15 --workers 1": "≤ 4 s"}
    run = partial(subprocess.run, check=True, capture_output=True)
    times = best_times({line: partial(run, [*COMMAND, *line.split()]) for line in lines}, 7)
    for line, target in lines.items():
        print_row(f"`plom-dist {line}`", f"{times[line]:.2f} s", target)
