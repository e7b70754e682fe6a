"""`simulate`, with real processes."""

import json
import shutil
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import plom_dist as plom
from tests.allowed import allows

pytestmark = [allows("runs failed"), pytest.mark.skipif(sys.platform == "win32", reason="needs sh")]
SQUARE = 'echo x >> "$1"; echo "{\\"y\\": $(($0 * $0))}" > output.json'


def sh(script, *arguments):
    return ["sh", "-c", script, *map(str, arguments)]


def is_gone(pid_file):
    for _ in range(200):
        try:
            if psutil.Process(int(pid_file.read_text())).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.05)
    return False


def test_rows_keep_their_order_and_a_list_is_a_curve():
    def slow_first(run):
        time.sleep(0.05 * (run["a"] == 0))
        return {"a": 99, "u": np.arange(2) + run["a"], "mode": "soft"}

    table = plom.simulate(slow_first, {"a": range(5)}, workers=3)
    assert list(table) == ["a", "u_0", "u_1", "mode"]
    assert table.a.tolist() == table.u_0.tolist() == (table.u_1 - 1).tolist() == [*range(5)]


def test_only_what_is_missing_is_run(tmp_path):
    command, out = sh(SQUARE, "{{a}}", calls := tmp_path / "calls"), tmp_path / "out.csv"
    plom.simulate(command, {"a": [2, 3, 3]}, out=out)
    assert plom.simulate(command, {"a": [4, 3, 2, 3]}, out=out).y.tolist() == [16, 9, 4, 9]
    assert calls.read_text().count("x") == 4
    assert pd.read_csv(out).y.tolist() == [16, 9, 4, 9]


def test_nothing_else_is_overwritten_or_taken_for_its_runs(tmp_path):
    command, out = sh(SQUARE, "{{a}}", tmp_path / "calls"), tmp_path / "out.csv"
    plom.simulate(command, {"a": [2]}, out=out)
    with pytest.raises(plom.PlomError, match="runs of another simulator"):
        plom.simulate(sh("true"), {"a": [2]}, out=out)
    out.write_text(edited := out.read_text() + "5,25\n")
    with pytest.raises(plom.PlomError, match="overwrite"):
        plom.simulate(command, {"a": [2]}, out=out)
    with pytest.raises(plom.PlomError, match="holds other files"):
        plom.simulate(command, {"a": [2]}, folder=tmp_path)
    assert out.read_text() == edited


@pytest.mark.parametrize(
    ("fault", "why"),
    [
        ("echo diverged; exit 3", "status 3"),
        ("kill -SEGV $$", "signal 11"),
        ("exit", "no output.json"),
        ("echo '{' > output.json; exit", "of no use"),
        ("echo '[1]' > output.json; exit", "not names with values"),
        ("echo '{\"y\": NaN}' > output.json; exit", "no finite value"),
        ('echo \'{"y": "n/a"}\' > output.json; exit', "'n/a'"),
    ],
)
def test_a_failed_run_is_a_row_without_outputs(tmp_path, fault, why):
    command = sh(f'if [ "$0" = 3 ]; then {fault}; fi; {SQUARE}', "{{a}}", tmp_path / "calls")
    with pytest.warns(plom.PlomWarning, match=f"1 of 3 runs failed.*row 2.*{why}"):
        table = plom.simulate(command, {"a": [2, 3, 4]}, folder=tmp_path / "runs")
    np.testing.assert_array_equal(table.y, [4, np.nan, 16])
    log = Path(table.attrs["failures"][0]["log"]).read_text()
    assert ("diverged" in log) == ("diverged" in fault)


def test_a_failed_run_is_tried_again_only_on_request(tmp_path):
    script = f'[ "$0" = 2 -o -e "$2" ] || exit 1; {SQUARE}'
    command = sh(script, "{{a}}", tmp_path / "calls", mended := tmp_path / "mended")
    asked = {"runs": {"a": [2, 3]}, "folder": tmp_path / "runs"}
    plom.simulate(command, **asked)
    mended.touch()
    assert plom.simulate(command, **asked).y.isna().tolist() == [False, True]
    assert plom.simulate(command, **asked, retry_failed=True).y.tolist() == [4, 9]
    assert (tmp_path / "calls").read_text().count("x") == 2


def test_a_run_that_hangs_is_ended_with_its_children(tmp_path):
    script = f'if [ "$0" = 3 ]; then sleep 300 & echo $! > "$2"; wait; fi; {SQUARE}'
    command = sh(script, "{{a}}", tmp_path / "calls", child := tmp_path / "child")
    table = plom.simulate(command, {"a": [2, 3]}, timeout=2)
    assert "over 2 s" in table.attrs["failures"][0]["why"] and table.y[0] == 4
    assert is_gone(child)


def test_first_runs_that_all_fail_alike_stop_it(tmp_path):
    command = sh('echo x >> "$0"; echo no licence; exit 1', calls := tmp_path / "calls")
    with pytest.raises(plom.PlomError, match=r"(?s)first 5 runs all failed.*no licence"):
        plom.simulate(command, {"a": range(100)}, workers=1)
    assert calls.read_text().count("x") < 10


def test_a_failure_of_the_setup_that_was_kept_after_the_stop_is_tried_again(tmp_path):
    def solver(run):
        return {"y": run["a"] * float((tmp_path / "licence").read_text())}

    with pytest.warns(plom.PlomWarning, match="1 of 1 runs failed"):
        plom.simulate(solver, {"a": [6]}, folder=tmp_path / "runs")
    (tmp_path / "licence").write_text("2")
    assert plom.simulate(solver, {"a": [6, 1]}, folder=tmp_path / "runs").y.tolist() == [12, 2]


def test_a_function_that_crashes_in_its_own_process_ends_no_other():
    def crashing(run):
        import os

        return os._exit(7) if run["a"] else {"y": 1}

    table = plom.simulate(crashing, {"a": [0, 1]}, isolate=True)
    assert table.y[0] == 1 and "status 7" in table.attrs["failures"][0]["why"]


def test_a_template_is_filled_and_no_shell_reads_a_value(tmp_path):
    (template := tmp_path / "template").mkdir()
    (template / "deck").write_bytes(b"\xb5m {{ size }} {{label}} {a} {{1+1}}\r\n")
    (template / "output.json").write_text('{"y": -1}')
    label = "$(touch ran); `touch ran` {{size}}"
    command = sh('printf %s "$0" > word; echo \'{"y": 1}\' > output.json', "{{label}}")
    runs = {"size": [0.1 + 0.2], "label": [label]}
    plom.simulate(command, runs, template=template, folder=tmp_path / "runs")
    (folder,) = (x for x in (tmp_path / "runs").glob("0*"))
    filled = b"\xb5m 0.30000000000000004 " + label.encode() + b" {a} {{1+1}}\r\n"
    assert (folder / "deck").read_bytes() == filled and (folder / "word").read_text() == label
    assert json.loads((folder / "input.json").read_text()) == {"size": 0.1 + 0.2, "label": label}
    assert not list(tmp_path.rglob("ran"))


@pytest.mark.parametrize(
    ("simulator", "options", "cause"),
    [
        ("solver > log", {}, "no shell reads it"),
        ("solver {{b}}", {}, "has {{b}}, but the runs have only 'a'"),
        ("no-such-solver", {}, "cannot be started"),
        ("solver", {"template": "nowhere"}, "there is no folder"),
        (abs, {"template": "."}, "goes with a command"),
        (abs, {"timeout": 0}, "timeout"),
    ],
)
def test_bad_input(simulator, options, cause):
    with pytest.raises(plom.PlomError, match=cause):
        plom.simulate(simulator, {"a": [1, 2]}, **options)


def test_a_word_among_numbers_is_refused(tmp_path):
    (runs := tmp_path / "runs.csv").write_text("a,b\n1,2\n#DIV/0!,NaN\n3,4\n")
    with pytest.raises(plom.PlomError, match="'a' has numbers, but '#DIV/0!' in row 2"):
        plom.simulate(lambda run: pytest.fail("It ran."), runs)
    runs.write_text("a,b\n1,2\n2,NaN\n3,4\n")
    table = plom.simulate(lambda run: {"y": 2 * run["a"]}, runs)
    np.testing.assert_array_equal(table, [[1, 2, 2], [2, np.nan, 4], [3, 4, 6]])


def test_a_file_keeps_its_counters_labels_and_empty_cells(tmp_path):
    (runs := tmp_path / "runs.csv").write_text("run,wood,size,y\n1,oak,0.5,\n2,1.10,,\n")
    seen = []
    plom.simulate(lambda run: seen.append(run) or {"y": 1}, runs, workers=1)
    assert seen[0] == {"run": 1, "wood": "oak", "size": 0.5}
    assert seen[1]["wood"] == "1.10" and np.isnan(seen[1]["size"])


def test_a_table_of_results_may_grow_but_not_shrink(tmp_path):
    calls, out = [], tmp_path / "out.csv"

    def double(run):
        return calls.append(run) or {"y": 2 * run["a"]}

    first = plom.simulate(double, {"a": [1, 2]}, out=out)
    grown = plom.simulate(double, pd.concat([first, pd.DataFrame({"a": [5]})]), out=out)
    assert grown.y.tolist() == [2, 4, 10] and len(calls) == 3
    with pytest.raises(plom.PlomError, match="overwrite"):
        plom.simulate(double, {"a": [7]}, out=out)
    assert len(pd.read_csv(out)) == len(calls) == 3


def test_results_fill_the_gaps_of_a_column():
    runs = {"a": [1, 2], "y": [2, None]}
    table = plom.simulate(lambda run: {"y": 2 * run["a"], "z": 3 * run["a"]}, runs)
    np.testing.assert_array_equal(table, [[1, 2, 3], [2, 4, 6]])


def test_a_run_that_gave_a_word_is_tried_again_too(tmp_path):
    results = {1: 1.0, 2: "diverged"}
    asked = {"simulator": lambda run: {"y": results[run["a"]]}, "runs": {"a": [1, 2]}}
    assert plom.simulate(**asked, folder=tmp_path / "runs").y.count() == 1
    results[2] = 4.0
    assert plom.simulate(**asked, folder=tmp_path / "runs", retry_failed=True).y.tolist() == [1, 4]


def test_a_folder_of_format_1_is_still_known(tmp_path):
    def solver(run):
        raise AssertionError("It ran.")

    shutil.copytree(Path(__file__).parents[2] / "data/runs-format1", tmp_path / "runs")
    runs = {"a": [1, 2.5, 3], "wood": ["oak", "pine", "oak"]}
    table = plom.simulate(solver, runs, folder=tmp_path / "runs")
    np.testing.assert_array_equal(table.y, [2, 5, np.nan])
    assert "no finite value" in table.attrs["failures"][0]["why"]
