"""One measurement for benchmarks.large, in a process of its own.

Its arguments are TASK TABLE.npy OUT [SEED]. It prints its figures as JSON.
"""

import json
import re
import sys
import time
from pathlib import Path

import numpy as np

import plom_dist as plom
from plom_dist.parallel.rounds import Rounds


def peak_megabytes() -> float:
    """Of this program alone: getrusage would start from the parent's size."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def fit(table: str, out: str) -> dict[str, float]:
    plom.fit(plom.example_data(50))  # loads the modules
    idle = peak_megabytes()
    data, began = np.load(table), time.process_time()
    model = plom.fit(data)
    found = {"seconds": time.process_time() - began, "peak": peak_megabytes()}
    np.save(out, model.g())
    choices = {"nu": model.nu, "m": model.m, "epsilon": model.epsilon}
    return found | choices | {"added": found["peak"] - idle}


def sample(table: str, out: str) -> dict[str, float]:
    model = plom.fit(np.load(table))
    plom.compare(model, realizations=1, steps=1, seed=0, workers=1)  # compiles
    began = time.process_time()
    found = plom.write_samples(model, out, realizations=1, seed=0, workers=1)
    seconds = time.process_time() - began
    return {"seconds": seconds, "peak": peak_megabytes(), "kept": found.attrs["variance_kept"]}


def constrain(table: str, out: str, seed: str) -> dict[str, float]:
    model = plom.fit(np.load(table))
    plom.sample(model, realizations=1, steps=1, seed=0).compute()  # compiles
    chains, add = [], Rounds.add
    Rounds.add = lambda self, block: chains.append(len(block.chains)) or add(self, block)
    began = time.process_time()
    model = plom.constrain(model, seed=int(seed), workers=1)
    seconds = time.process_time() - began
    plom.save(model, out)
    return {"seconds": seconds, "chains": sum(chains)}


if __name__ == "__main__":
    task = {"fit": fit, "sample": sample, "constrain": constrain}[sys.argv[1]]
    print(json.dumps(task(*sys.argv[2:])))
