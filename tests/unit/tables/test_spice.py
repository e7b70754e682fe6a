"""The log of a stepped LTspice run."""

import pytest

from plom_dist import PlomError, PlomWarning, read_table

STEPS = "Circuit: * a.asc\n\n.OP point found by inspection.\n.step r=1000\n.step r=2200\n\n"
END = "\nDate: Mon Jan 05 10:00:00 2026\n3 warnings\ntnom = 27\n"


def measured(name, *values):
    rows = "".join(f"     {k}\t{x}\t0\t0.01\n" for k, x in enumerate(values, 1) if x)
    return f"\nMeasurement: {name}\n  step\tMAX(v(out))\tFROM\tTO\n{rows}"


def test_parameters_and_measurements_are_joined_by_step(cases):
    table = read_table(cases / "spice_steps.log")
    assert list(table) == ["rs", "cs", "early", "late"] and len(table) == 40
    assert table.iloc[0, :3].tolist() == [1012.51, 9.5352e-07, 2.02113]
    assert table.iloc[-1, [0, 1, 3]].tolist() == [965.446, 9.29092e-07, 4.46219]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
def test_temperatures_and_complex_results(saved, encoding):
    log = "Circuit: * a.asc\n.step temp=-40°C\n.step temp=85°\n"
    log += measured("gain", "(-3.5dB,-45°)", "(-6dB,-60°)") + measured("z", "(1,2)", "(3,4)") + END
    assert read_table(saved(log.encode(encoding), "a.log")).to_dict("list") == {
        "temp": [-40, 85],
        "gain_dB": [-3.5, -6],
        "gain_deg": [-45, -60],
        "z_re": [1, 3],
        "z_im": [2, 4],
    }


@pytest.mark.parametrize(
    "values", [("failed", "2.5"), ("", "2.5"), ("failed", "(2.5dB,0°)")], ids=str
)
def test_a_step_that_failed_is_a_gap(saved, values):
    path = saved(STEPS + measured("peak", *values) + END, "a.log")
    with pytest.raises(PlomError, match="row 1, column 'peak"):
        read_table(path)
    with pytest.warns(PlomWarning, match="Left out 1 of 2 rows"):
        assert read_table(path, drop_incomplete=True).iloc[0, :2].tolist() == [2200, 2.5]


def test_a_measurement_that_failed_everywhere_is_named(saved):
    log = STEPS + 'Measurement "rise" FAIL\'ed\n' + measured("peak", "1.5", "2.5")
    with pytest.warns(PlomWarning, match="failed: 'rise'"):
        assert list(read_table(saved(log, "a.log"))) == ["r", "peak"]


@pytest.mark.parametrize(
    ("log", "cause"),
    [(STEPS + END, "no measurements"), (2 * (STEPS + measured("v", "1", "2")), "step 1 of 'v'")],
)
def test_refusals(saved, log, cause):
    with pytest.raises(PlomError, match=cause):
        read_table(saved(log, "a.log"))
