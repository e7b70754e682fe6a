"""Pages of answers, written by the commands and opened in headless Chromium."""

import shlex

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import plom_dist as plom
from plom_dist.cli.main import app

A, B, Y = "<script>", "$x_1^$", "<!-- end --><b>温度"
QUESTIONS = [
    ["predict", "--given", "new.csv", "--out", "predicted.csv"],
    ["estimate", "--of", f"mean(`{Y}`)", "--given", f"{A}=1.2,1.5,1.8"],
    ["sensitivity"],
    ["optimize", "--minimize", f"`{Y}`", "--over", A, "--given", f"{B}=1.5"],
]
ENDING = ["What was assumed", "How well the trends predict", "Warnings", "How it was made"]


def run(words, code=0):
    done = CliRunner().invoke(app, words, catch_exceptions=False)
    assert done.exit_code == code, done.stderr
    return done


@pytest.fixture(scope="module")
def model():
    a, b = np.random.default_rng(0).uniform(1, 2, (2, 30))
    data = pd.DataFrame({A: a, B: b, Y: (a - 1.4) ** 2 + b})
    return plom.learn(data, inputs={A: "uniform(1, 2)", B: "triangular(1, 1.2, 2)"})


@pytest.fixture(scope="module")
def page(model, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("answers"))
        plom.save(model, "model.zarr")
        pd.DataFrame({A: [1.4, 9], B: 1.5, "id": ["<i>", "&amp;"]}).to_csv("new.csv", index=False)
        for command, *flags in [*QUESTIONS, QUESTIONS[2]]:
            run([command, "model.zarr", *flags, "--report", "page.html", "--append"])
    return folder / "page.html"


@pytest.mark.slow
def test_the_answers_come_first_and_then_their_grounds_once(tab, page):
    tab.open(page)
    assert tab.complaints() == tab.requests() == tab.each("script, main b", "x.outerHTML") == []
    titles = ["Predictions", "Estimates", "What matters", "The best design"]
    assert tab.each("h2", "x.textContent") == titles + ENDING
    figures = tab.each("main > section", "x.querySelectorAll('svg').length")
    assert figures == [1, 1, 1, 1, 0, 1, 0, 0]
    answers = tab.each(".answer", "x.innerText")
    assert answers[1].startswith(f"mean(`{Y}`) = 1.44")  # 0.04, and the triangle's mean
    assert answers[-1].startswith(f"The best design is {A} = 1.")
    assert tab.each(
        "#assumed tbody tr", "x.innerText.split('\\t').slice(0, 2).map(y => y.trim())"
    ) == [
        [A, "uniform(1, 2)"],
        [B, "triangular(1, 1.2, 2)"],
    ]
    assert {"<i>", "&amp;", "beyond the data"} <= {*tab.each("td", "x.innerText")}
    assert {Y, f"True {Y}", A, B} <= {*tab.each("svg text", "x.textContent")}
    assert any("1 of the 2 rows lie beyond" in x for x in tab.each("#warnings li", "x.innerText"))
    assert [shlex.split(x)[:-3] for x in tab.each("pre", "x.innerText")] == [
        ["plom-dist", command, "model.zarr", *flags] for command, *flags in QUESTIONS
    ]
    ids = tab.each("[id]", "x.id")
    assert len(ids) == len({*ids}) and {*tab.each("a", "x.hash.slice(1)")} <= {*ids}


@pytest.mark.parametrize("width", [390, 1200])
@pytest.mark.slow
def test_it_fits_the_screen(tab, page, width):
    tab.open(page, width)
    assert tab.each("html", "x.scrollWidth - x.clientWidth") == [0]
    assert (
        min(tab.each("svg", "9 * x.getBoundingClientRect().width / x.viewBox.baseVal.width")) >= 9.5
    )


@pytest.mark.slow
def test_a_campaign_and_a_chaos_from_python(tab, tmp_path):
    def product(run):
        return {Y: run["a"] * run["b"]}

    done = plom.campaign(
        product, inputs={"a,b": "uniform(1, 2)"}, of=f"mean(`{Y}`)", budget=24, batch=12
    )
    plom.write_report([done, plom.chaos(done.model)], tmp_path / "page.html")
    tab.open(tmp_path / "page.html", 390)
    assert tab.each("h2", "x.textContent") == ["A campaign: estimates", "Chaos", *ENDING]
    assert tab.each(".answer", "x.innerText")[0].startswith(f"mean(`{Y}`) = 2.2")
    assert tab.each("#made pre", "x.innerText")[0].startswith(
        "plom.campaign(product, inputs={'a,b'"
    )
    assert tab.each("html", "x.scrollWidth - x.clientWidth") == [0] and not tab.complaints()
    assert "24 runs" in done._repr_html_() and "<b>温度" not in done._repr_html_()


def test_no_answer_is_lost(model, small_model, tmp_path):
    first, second = (plom.estimate(model, of=f"{x}(`{Y}`)") for x in ("mean", "std"))
    page, other = tmp_path / "page.html", tmp_path / "other.html"
    plom.write_report(first, page)
    plom.write_report(second, page)  # as any report, it is replaced
    assert "mean(" not in page.read_text(encoding="utf-8")
    plom.write_report(first, page, append=True)
    other.write_text("mine")
    whole, study = page.read_bytes(), plom.study(small_model, m=3, realizations=4, seed=0)
    for result, path, options, cause in [
        (first, page, {}, "answers that were appended"),
        (study, page, {}, "answers that were appended"),
        (study, page, {"append": True}, "Only answers"),
        ([first, study], tmp_path / "new.html", {}, "Only answers"),
        (first, other, {"append": True}, "no page of answers"),
    ]:
        with pytest.raises(plom.PlomError, match=cause):
            plom.write_report(result, path, **options)
    assert page.read_bytes() == whole and other.read_text() == "mine"
    assert b"std(" in whole and b"mean(" in whole and {*tmp_path.iterdir()} == {page, other}


def test_predictions_that_differ_far_down_are_two_answers_and_rows_keep_their_numbers(
    model, tmp_path
):
    given, path = pd.DataFrame({A: np.linspace(1.2, 1.8, 150), B: 1.5}), tmp_path / "page.html"
    first = plom.predict(model, given=given)
    given.loc[120, B] = 1.51
    plom.write_report([first, plom.predict(model, given=given), first.iloc[130:132]], path)
    text = path.read_text(encoding="utf-8")
    assert text.count("<h2>Predictions") == 3 and "<div>132</div>" in text
    for result, cause in [(first.iloc[0], "single row"), ([], "list is empty")]:
        with pytest.raises(plom.PlomError, match=cause):
            plom.write_report(result, path)
