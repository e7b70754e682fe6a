import html
import re
import warnings

import matplotlib
import numpy as np
import pytest

import plom_dist as plom
from plom_dist.output import page
from plom_dist.studies import findings, page as content, preview as drawing

pytestmark = pytest.mark.slow


def words(path):
    """The page as a reader sees it."""
    body = path.read_text(encoding="utf-8").partition("<body>")[2]
    body = re.sub(r"</?(?:span|b|a|code)\b[^>]*>", "", body)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())


@pytest.fixture
def report(tmp_path):
    def write(curve):
        with warnings.catch_warnings(action="error"):
            plom.write_report(curve, tmp_path / "report.html")
        text = words(tmp_path / "report.html")
        assert not re.search(r"\b(nan|inf)\b", text)
        return text

    return write


def study(data, **options):
    model = data if isinstance(data, plom.Model) else plom.fit(data)
    return plom.study(model, **{"realizations": 3, "seed": 0, "workers": 1} | options)


def test_a_store_alone_gives_the_findings_first_and_then_the_numbers(
    model, curve, report, tmp_path
):
    plom.save(curve, tmp_path / "run.zarr")
    text = report(str(tmp_path / "run.zarr"))
    assert matplotlib.rcParams["svg.fonttype"] == "path"
    first, rest = text.split("The curve in numbers")
    compared = plom.compare(model, m=int(curve.best_m[0]), steps=10, seed=3, workers=1)
    for sentence in (
        *findings.which_m(curve),
        curve.attrs["summary"],
        *findings.enough_data(curve),
        *curve.hypothesis_detail.values,
        f"{curve.attrs['entropy_ratio']:.2f}",
        f"have {compared.attrs['variance_kept']:.0%} of the variance",
        plom.as_flags(compared.attrs["warnings"][0], beside=True),
    ):
        assert sentence in first
    row = curve.sel(m=40)
    assert " ".join(["40", *map(findings.with_error, row.d2.values, row.stderr.values)]) in rest
    assert "100 realizations (4,000 rows)" in first
    assert f"numpy {np.__version__}" in rest


def test_a_study_with_no_chain_done(model, unstarted, report):
    text = report(unstarted(model, sizes=20, check_stationarity=True, target_error=0.1))
    for part in ("This study is unfinished", "No chain has finished", "No size has been measured"):
        assert part in text


def test_a_half_done_study_says_so_beside_its_answer(half_done, report):
    assert re.search(r"Which m\? m = [0-9 or]+, so far", report(half_done))


def test_one_feature_one_m_and_one_realization(data, report):
    text = report(study(data[["a"]], m=None, realizations=1))
    assert "Only one m was measured" in text
    assert "A single chain gives no error estimate" in text


def test_four_samples_that_cannot_be_reduced(data, report):
    curve = study(data[:4], steps=300, realizations=200)
    text = report(curve)
    assert "--pca-tol 1e-3 (in Python, pca_tol=1e-3)" in text
    assert f"Do not choose m = {curve.best_m.item()}" in text
    assert "rows) at m = 4," in text


def test_constant_and_logarithmic_columns(data, report):
    model = plom.fit(data.assign(big=np.exp(9 * data.a), fixed=0.1), log=["big"])
    text = report(study(model, m=[4, 5], sizes=20))
    assert "fixed constant 0.1 0.1 0 0" in text
    assert "In logarithms big" in text


def test_a_constrained_model_is_shown_without_the_theory(model, report):
    text = report(study(plom.constrain(model, seed=0, workers=1)))
    assert "They do not apply to a constrained model" in text
    assert "MaxEnt bound" not in text


def test_a_horizon_that_would_take_too_long_is_shortened(model, unstarted, report):
    text = report(unstarted(model, steps=10**9))
    assert "after 30 steps from the data" in text
    assert "shorter than the study's 1,000,000,000 steps" in text


def test_what_is_too_costly_is_left_out_with_the_way_to_get_it(
    model, unstarted, report, monkeypatch
):
    monkeypatch.setattr(drawing, "chain_seconds", lambda geometry, block: 60.0)
    monkeypatch.setattr(content, "M_HAT_UP_TO", 39)
    text = report(unstarted(model))
    assert "One realization would take about 60 s" in text
    assert "plom.figures.m_hat(curve) draws it" in text


def test_wide_data_get_fewer_realizations(data, monkeypatch):
    monkeypatch.setattr(drawing, "decode_seconds", lambda model: 0.3)
    assert len(drawing.draw(plom.fit(data), seed=0).states) == 3


class TestThePath:
    @pytest.fixture(autouse=True)
    def path(self, tmp_path, monkeypatch):
        monkeypatch.setattr(page, "_rendered", lambda study: study)
        return tmp_path / "report.html"

    def test_an_earlier_report_is_replaced_unasked(self, path):
        plom.write_report("first", path)
        plom.write_report("second", path)
        assert path.read_text().endswith("second")
        assert list(path.parent.iterdir()) == [path]

    @pytest.mark.parametrize("other", [b"", b"\xff\xfe", b"<!DOCTYPE html>\nmy plom-dist report"])
    def test_any_other_file_takes_overwrite(self, path, other):
        path.write_bytes(other)
        with pytest.raises(plom.PlomError, match="`overwrite=True`"):
            plom.write_report("new", path)
        assert path.read_bytes() == other
        plom.write_report("new", path, overwrite=True)
        assert path.read_text().endswith("new")

    def test_a_folder_or_a_missing_one_is_refused(self, path):
        with pytest.raises(plom.PlomError, match="it is a folder"):
            plom.check_output(path.parent, kind="report", overwrite=True)
        with pytest.raises(plom.PlomError, match="does not exist"):
            plom.check_output(path / "deeper.html", kind="report", overwrite=True)

    def test_a_full_disk_leaves_the_earlier_report(self, path, monkeypatch):
        def full(descriptor):
            raise OSError(28, "No space left on device")

        plom.write_report("first", path)
        monkeypatch.setattr("os.fsync", full)
        with pytest.raises(plom.PlomError, match="No space left"):
            plom.write_report("second", path)
        assert path.read_text().endswith("first")
        assert list(path.parent.iterdir()) == [path]
