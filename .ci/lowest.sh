#!/usr/bin/env bash
# A short test at the lowest version of each dependency that pyproject.toml allows.
# Any arguments go to pytest, in place of the usual tests.
set -euo pipefail
cd "$(dirname "$0")/.."

home=$(mktemp -d)
trap 'rm -rf "$home"' EXIT
python3 -m venv "$home"
"$home/bin/pip" install -q uv
install=("$home/bin/uv" pip install -q --python "$home/bin/python" --only-binary :all:)
"${install[@]}" --resolution lowest-direct -r pyproject.toml --extra jobqueue --extra sklearn
"${install[@]}" -r pyproject.toml --extra test  # adds the tools, and keeps what is there

# Every public function's example, and the places that lean hardest on a library.
usual=(
  tests/unit/test_docstrings.py
  tests/unit/test_netcdf_results.py
  tests/unit/answers/test_points.py
  tests/unit/stores/test_lease.py
  tests/unit/tables
  tests/integration/test_laptops.py
  tests/integration/clusters/test_asynchronous.py
  "tests/integration/clusters/test_job_scripts.py::test_jobqueue_asks_each_system_for_the_memory"
)
export PYTHONPATH=$PWD NUMBA_CACHE_DIR=$home/kernels
"$home/bin/pytest" -q -n 2 --disable-warnings "${@:-${usual[@]}}"
