"""Peak memory of the command at ten times the realizations."""

import subprocess
import sys
import tempfile

from benchmarks.timing import COMMAND, print_header, print_row

CASES = {
    "study --example --m 9-11 --out x.zarr": 2000,
    "study --example --m 9-11 --coupled --out x.zarr": 2000,
    "sample --example --out x.zarr": 500,
    "sample --example --out x.npy": 500,
    "sample --example --out x.csv": 100,
    "conditional --example --given depth=0.32:0.43:5": 1000,
}
# A child's peak starts from its parent's size, so a small parent has to stand in between.
PEAK = (
    "import resource, subprocess, sys;"
    "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def peak_megabytes(line: str, realizations: int) -> float:
    command = [*COMMAND, *line.split(), "--realizations", str(realizations), "--seed", "0"]
    with tempfile.TemporaryDirectory() as folder:
        return (
            int(subprocess.check_output([sys.executable, "-c", PEAK, *command], cwd=folder)) / 1024
        )


def main() -> None:
    peak_megabytes(next(iter(CASES)), 1)  # so that no measured run has to compile the kernel
    print_header(["Peak memory", "Realizations", "MB", "At 10 times as many (target ≤ 10% more)"])
    for line, realizations in CASES.items():
        few, many = (peak_megabytes(line, count) for count in (realizations, 10 * realizations))
        print_row(f"`{line}`", f"{realizations:,}", f"{few:.0f}", f"{many / few - 1:+.1%}")
