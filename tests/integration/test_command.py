"""The plom-dist command on local threads."""

import json
import os
import shlex
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import plom_dist as plom
from plom_dist.cli.main import app
from tests import oracle

COMMAND = [sys.executable, "-m", "plom_dist"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    oracle.curved_data(37).to_csv("data.csv", index=False)
    return tmp_path


def run(line):
    return CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)


def result(line):
    done = run(f"{line} --json")
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout, parse_constant=pytest.fail)


def test_the_papers_study_on_real_data(public_data):
    options = "--samples-in columns --rows 1-200 --epsilon 60 --realizations 256 --seed 0"
    options += " --m 1-30,50,100,200"
    command = [*COMMAND, "study", public_data / "soize_benchmark1.mat", *options.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    for words in ("200 rows, 40 columns", "ε = 60, m = 10", "least at m = 10", "seed 0"):
        assert words in done.stdout
    assert "Read 200 rows of 40 columns" in done.stderr


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar_with_the_time_left():
    ours, theirs = pytest.importorskip("pty").openpty()
    command = [*COMMAND, "study", "data.csv", "--m", "5", "--realizations", "1000000000"]
    env, shown = {**os.environ, "TERM": "xterm"}, b""
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=theirs, env=env) as process:
        os.close(theirs)
        with suppress(OSError):
            while b" left" not in shown:
                shown += os.read(ours, 4096)
        process.terminate()
    os.close(ours)
    assert b" left" in shown and "━".encode() in shown
    assert process.returncode == 143


def test_fit_gives_the_librarys_numbers_and_saves_them():
    found = result("fit data.csv --scaling standard --pca-tol 1e-9 --log t --kappa 2 --out m.zarr")
    model = plom.fit(oracle.curved_data(37), scaling="standard", pca_tol=1e-9, log="t", kappa=2)
    for name in [
        "n_samples",
        "n_features",
        "nu",
        "s",
        "s_hat",
        "epsilon",
        "m",
        "kappa",
        "columns",
        "log",
        "warnings",
    ]:
        assert found[name] == getattr(model, name)
    assert found["eigenvalues"] == list(model.eigenvalues)
    assert found["pca_eigenvalues"] == list(model.pca_eigenvalues)
    assert result("fit m.zarr") == found
    assert result("fit --example --rows 1-50 --columns 1-9,depth")["n_features"] == 10


def test_a_list_flag_may_be_repeated():
    assert result("fit data.csv --drop t --drop decay")["columns"] == ["wave"]
    curve = result("study data.csv --m 2 --m 4-5 --realizations 2")["curve"]
    assert [row["m"] for row in curve] == [2, 4, 5]


def test_study_gives_the_librarys_numbers(small_model):
    found = result(
        "study data.csv --m 2-4,37 --steps 5,9 --realizations 70 --seed 3 --start kde --f0 2 "
        "--dt 0.1 --precision double --sizes 20 --workers 3 --out run.zarr"
    )
    dynamics = plom.Dynamics(f0=2, dt=0.1, start="kde", precision="double")
    options = {"m": [2, 3, 4, 37], "steps": [5, 9], "realizations": 70, "sizes": [20]}
    curve = plom.study(small_model, **options, seed=3, dynamics=dynamics)
    assert (found["seed"], found["warnings"], found["model"]["m"]) == (3, [], small_model.m)
    assert len(found["curve"]) == 8
    for row in found["curve"]:
        at = curve.sel(m=row["m"], steps=row["steps"])
        assert row["stationarity"] == at.stationarity
        for name in [
            "d2",
            "stderr",
            "realizations",
            "projection_error",
            "f_d",
            "g_bar",
            "d2_sup",
            "d2_app",
            "r",
        ]:
            assert row[name] == (None if at[name].isnull() else pytest.approx(at[name].item()))
    assert [size["d2"] for size in found["sizes"]] == pytest.approx(curve.size_d2.values)
    assert found["hypotheses"]["theorem_7_13"]["holds"] is None
    assert run("report run.zarr").stdout.strip().endswith("run.html")


@pytest.mark.slow
def test_an_early_horizon_is_not_called_stationary():
    np.savetxt("tiny.txt", oracle.TINY_DATA)
    line = "study tiny.txt --epsilon 2 --m 6 --steps 2,200 --check-stationarity --seed 0"
    verdicts = [row["stationarity"] for row in result(f"{line} --realizations 1000")["curve"]]
    assert verdicts == ["drifting", "stationary", "stationary", "stationary"]
    assert "is the stationary value" in " ".join(run(f"{line} --realizations 1000").stdout.split())


def test_sample_reports_what_was_lost_and_the_cure(small_model):
    found = result("sample data.csv --realizations 30 --seed 1 --out x.csv")
    learned = plom.read_table("x.csv")
    expected = plom.sample(small_model, realizations=30, seed=1).compute()
    np.testing.assert_array_equal(learned, np.concatenate(expected))
    assert [row["learned_mean"] for row in found["comparison"]] == pytest.approx(
        learned.mean().values
    )
    assert "--constrain" in found["warnings"][0]
    again = run("sample data.csv --out x.csv --overwrite --constrain --seed 1 --realizations 2000")
    assert "rows keep 100%" in again.stdout or "rows keep 99%" in again.stdout
    assert "Warning" not in again.stderr


@pytest.mark.parametrize("command", ["sample", "sample --whitened", "study"])
@pytest.mark.slow
def test_a_constrained_run_resumes_with_its_stored_multipliers(command):
    line = f"{command} data.csv --constrain --m 5 --steps 12 --out x.zarr"
    first, more = result(f"{line} --realizations 5"), result(f"{line} --realizations 9")
    assert first["seed"] == more["seed"]
    assert first["model"]["constraint"] == more["model"]["constraint"]
    assert (more["model"]["m"], more["model"]["constraint"]["steps"]) == (5, 12)
    assert "m is 5 there and 6 here" in run(line.replace("--m 5", "--m 6")).stderr


@pytest.mark.slow
def test_rules_and_categories_from_the_command_line(request):
    cases = request.config.rootpath / "tests/data/cases"
    table = plom.read_table(cases / "ordering.csv").assign(
        ribs=plom.read_table(cases / "levels.csv").ribs.astype(int),
        stuff=plom.read_table(cases / "text_category.csv", categories="stuff").stuff,
    )
    table.to_csv("mixed.csv", index=False)
    rules = "--rules auto --categories stuff --bounds wind=-5:5 --ordering t_low,t_high --seed 0"
    done = run(f"sample mixed.csv {rules} --constrain --count 5001 --out rows.csv")
    assert "Warning" not in done.stderr and "Wrote   5,001 rows" in done.stdout
    assert "Categories: 'stuff' (2)" in done.stdout and "'wind' (-5 to 5)" in done.stdout
    rows = pd.read_csv("rows.csv")
    assert len(rows) == 5001 and rows.ribs.dtype == int and set(rows.stuff) == {"oak", "steel"}
    assert (rows.t_low <= rows.t_high).all() and rows.wind.abs().max() <= 5

    found = result(f"conditional mixed.csv {rules} --given stuff=oak,steel --figure by.png")
    assert [point["given"] for point in found["points"]] == [{"stuff": "oak"}, {"stuff": "steel"}]
    assert found["model"]["rules"][-1]["levels"] == ["oak", "steel"]
    done = run(f"sample mixed.csv {rules} --given stuff=oak --given t_low=20 --out oak.csv")
    rows = pd.read_csv("oak.csv")
    assert "8,000 rows with stuff = 'oak', t_low = 20" in done.stdout and len(rows) == 8000
    assert (rows.stuff == "oak").all() and (rows.t_low == 20).all() and rows.t_high.min() >= 20
    assert "Did you mean 'oak'" in run(f"conditional mixed.csv {rules} --given stuff=oaks").stderr
    unnamed = run("conditional mixed.csv --given stuff=oak")
    assert unnamed.exit_code == 2 and "name it in --categories" in unnamed.stderr

    run(f"study mixed.csv {rules} --m 6 --sizes 40 --report page.html")
    page = Path("page.html").read_text()
    assert "--rules auto --bounds wind=-5:5" in page and "Never negative" in page


@pytest.mark.slow
def test_a_run_that_learns_is_repeated_and_resumed_by_its_seed():
    line = "sample data.csv --learn --m 37 --steps 3 --out x.zarr"
    first = result(f"{line} --realizations 2")
    more = result(f"{line} --realizations 4 --seed {first['seed']}")
    assert first["model"] == more["model"] and first["model"]["learned"]["steps"] == 3
    assert "says nothing of other values" in run("sample x.zarr --steps 9 --out y.csv").stderr
    assert run("validate x.zarr --m 1").stdout.count("Learning ") == 1


def test_a_constrained_model_is_saved_and_used():
    solved = result("fit data.csv --covariance --steps 12 --f0 3 --seed 0 --out m.zarr")[
        "constraint"
    ]
    assert (solved["steps"], solved["f0"], solved["covariance"]) == (12, 3, True)
    found = result("study m.zarr --precision double")
    assert (len(found["curve"]), found["curve"][0]["steps"], found["f0"]) == (1, 12, 3)
    assert "solved for" in run("conditional m.zarr --given t=3 --steps 30 --bandwidth 1").stderr


def test_calibrating_from_the_command_line(small_model, folder):
    seen = oracle.curved_data(12, seed=5)[["wave"]]
    seen.to_csv("tests.csv", index=False)
    fitted = result(
        "fit data.csv --observed tests.csv --error 0.1 --error t=0.05 --mean t=3.6 "
        "--out cal.zarr --report cal.html"
    )
    model = plom.calibrate(small_model, observed=seen, error={"wave": 0.1, "t": 0.05}, mean="t=3.6")
    table = pd.DataFrame(fitted["calibration"]["features"]).set_index("feature").astype(float)
    np.testing.assert_allclose(table, model.calibration["features"], atol=1e-9)
    assert result("sample cal.zarr --count 300 --seed 0 --out rows.csv")["sampler"] == "direct"
    np.testing.assert_allclose(pd.read_csv("rows.csv"), plom.draw(model, count=300, seed=0))
    assert result("report cal.zarr --out again.html")["out"] == "again.html"
    assert (folder / "again.html").read_text() == (folder / "cal.html").read_text()

    (folder / "cov.csv").write_text("wave,t\n0.04,-0.02\n-0.02,0.09\n")
    line = "fit data.csv --mean t=3.8 --mean wave=2.7 --mean-covariance cov.csv"
    spreads = [row["std"] for row in result(line)["calibration"]["features"][:2]]
    assert spreads == pytest.approx([0.3, 0.2], rel=0.02)
    refused = run("sample data.csv --observed tests.csv --out tests.csv --overwrite")
    assert refused.exit_code == 2
    assert pd.read_csv("tests.csv").shape == (12, 1)


def test_conditional_gives_the_librarys_numbers(small_model, folder):
    (folder / "cost.py").write_text(
        "def cost(table):\n    print(1)\n    return table.wave * table.t\n"
    )
    line = "conditional data.csv --given t=3:4:3 --given wave=2.8 --function cost.py:cost --seed 0"
    points = result(f"{line} --quantiles 0.1,0.9 --figure band.png")["points"]
    stats = plom.conditional(
        small_model,
        given={"t": [3, 3.5, 4], "wave": 2.8},
        function=lambda table: table.wave * table.t,
        quantiles=[0.1, 0.9],
        seed=0,
    )
    assert [point["given"] for point in points] == [{"t": t, "wave": 2.8} for t in (3, 3.5, 4)]
    assert [point["expectation"] for point in points] == pytest.approx(stats.expectation.values)
    assert points[1]["features"]["decay"]["quantiles"] == pytest.approx(
        stats.quantiles[1, 0].values
    )
    assert (folder / "band.png").read_bytes().startswith(b"\x89PNG")
    assert "expectation" in run(line).stdout


@pytest.mark.parametrize("suffix", [".zarr", ".csv", ".npy"])
@pytest.mark.slow
def test_a_dry_run_foretells_the_size_and_writes_nothing(folder, suffix):
    line = f"sample --example --realizations 44 --out x{suffix}"
    foretold = result(f"{line} --dry-run")
    assert [path.name for path in folder.iterdir()] == ["data.csv"]
    result(line)
    files = [folder / f"x{suffix}", *folder.glob("x.zarr/**/*")]
    assert foretold["output_bytes"] == pytest.approx(sum(f.stat().st_size for f in files), rel=0.1)
    assert foretold["core_hours"] > 0


def test_a_dry_run_counts_the_chains_of_a_study():
    assert (
        result("study data.csv --realizations 10 --check-stationarity --dry-run")["chains"] == 740
    )


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("fit", "either DATA"),
        ("fit data.csv --example", "either DATA"),
        ("fit none.csv", "none.csv"),
        ("fit none.zarr", "none.zarr does not exist"),
        ("fit data.csv --rows 1-3", "at least 4 samples"),
        ("fit data.csv --seed 1", "--seed is for the chains"),
        ("fit data.csv --out no/m.zarr", "folder no does not exist"),
        ("fit data.csv --out data.csv --overwrite", "reads or writes it already"),
        ("fit --example --sheet 2", "--sheet is for reading a file"),
        ("fit model.zarr --epsilon 3", "--epsilon is for fitting a table"),
        ("fit model.zarr --m 9", "--m is for fitting a table"),
        ("sample data.csv", "--out"),
        ("sample data.csv --out x.txt", "end its name in"),
        ("sample data.csv --out x.csv --realizations 0", "realizations must be positive"),
        ("sample data.csv --out x.xlsx --realizations 100000", "1,048,57"),
        ("sample data.csv --out taken.csv", "exists"),
        ("sample data.csv --out model.zarr", "holds a model"),
        ("sample data.csv --out x.zarr --dt 5", "unstable"),
        ("sample data.csv --out x.zarr --constrain --max-iterations 1", "did not converge"),
        ("sample data.csv --out x.zarr --max-iterations 1", "is for --constrain"),
        ("study data.csv --m 0", "outside 1..37"),
        ("study data.csv --m 30-40", "outside 1..37"),
        ("study data.csv --steps 0", "steps"),
        ("study data.csv --workers 0", "workers must be positive"),
        ("study data.csv --start random", "start must be one of"),
        ("study data.csv --constrain --m 3,4", "one m and one horizon"),
        ("study data.csv --out taken", "not a plom-dist store"),
        ("study data.csv --out x.csv", "end its name in .zarr"),
        ("fit data.csv --out x.json", "end its name in .zarr"),
        ("validate data.csv --learn --out x.csv", "end its name in .zarr"),
        ("calibrate data.csv --mean t=3 --out taken", "not a plom-dist store"),
        ("study data.csv --report taken", "exists"),
        ("study data.csv --report x.pdf", "end its name in .html"),
        ("conditional data.csv --given t=3,wave=2", "Repeat it"),
        ("study data.csv --scheduler none.json", "no such file"),
        ("report model.zarr", "holds a model"),
        ("conditional data.csv --given t", "NAME="),
        ("conditional data.csv --given t=a", "--given: 't' needs a finite number"),
        ("conditional data.csv --given t=1:2", "FROM:TO:COUNT"),
        ("conditional data.csv --given load=1", "load"),
        ("conditional data.csv --given t=3 --function none.py:f", "cannot load"),
    ],
)
def test_a_mistake_gets_status_2_and_changes_nothing(folder, small_model, line, words):
    plom.save(small_model, "model.zarr")
    for name in ("taken", "taken.csv"):
        (folder / name).write_text("mine")

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}

    before, done = contents(), run(line)
    assert (done.exit_code, done.stdout) == (2, "")
    assert words in done.stderr.splitlines()[-1]
    assert contents() == before
