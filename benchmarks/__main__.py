"""The speed table: python -m benchmarks [SECTION ...]

Needs `pip install ".[bench]"`, and PLOM_DIST_DATA for the cases on public data.
"""

import importlib
import os
import sys

SECTIONS = (
    "steps",
    "assembly",
    "first",
    "runs",
    "parallel",
    "memory",
    "master",
)
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def main() -> None:
    chosen = sys.argv[1:] or SECTIONS
    if not set(chosen) <= set(SECTIONS):
        sys.exit(f"{__doc__}\nThe sections: {', '.join(SECTIONS)}.")
    # All this has to be settled before NumPy loads. A forced core type would slow BLAS down,
    # and so flatter us against the limit.
    forced = os.environ.pop("OPENBLAS_CORETYPE", None)
    os.environ.pop("OPENBLAS_L2_SIZE", None)
    os.environ.update(ONE_THREAD)

    from benchmarks.timing import describe_machine

    print(describe_machine())
    print(f"OPENBLAS_CORETYPE was {f'{forced}, and is unset here' if forced else 'not set'}.")
    for section in chosen:
        print(flush=True)
        importlib.import_module(f"benchmarks.{section}").main()


if __name__ == "__main__":
    main()
