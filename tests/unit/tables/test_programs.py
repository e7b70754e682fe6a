"""Text as simulation programs write it."""

import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from plom_dist.errors import PlomError, PlomWarning
from plom_dist.tables import read_table

VALUES = [[0.5, 2.5, -3.0], [4.25, 5.5, 6.0], [7.5, 8.0, 9.75]]
CSV = "0.5,2.5,-3\n4.25,5.5,6\n7.5,8,9.75\n"
SPACED = CSV.replace(",", " ")
DUCT = ["gap", "rate", "tau", "lift"]
AT_TIMES = ["gap", "rate", "duct.tau_wall (Pa) @ t=100", "duct.tau_wall (Pa) @ t=200"]
SWEPT = ["gap", *(f"{name} @ t=1, k=2" for name in ["tau (Pa)", "lift (N)", "heat (W)"])]


def read(path, said=None, **options):
    """The table, of which the warnings must say `said`. Without it there may be none."""
    if said is None:
        return read_table(path, **options)
    with pytest.warns(PlomWarning) as warned:
        table = read_table(path, **options)
    assert re.search(said, " ".join(str(warning.message) for warning in warned))
    return table


@pytest.mark.parametrize(
    ("name", "names", "said"),
    [
        ("comment_wrong_names.txt", AT_TIMES, None),
        ("comment_names_lost.txt", AT_TIMES, None),
        ("comment_commas_in_names.csv", SWEPT, None),
        ("comment_header_short.out", DUCT, "row counter"),
        ("tecplot.dat", DUCT, None),
        ("repeated_header.csv", ["P1", "P2", "P3", "P4"], "1 repeated line"),
        ("fe_report.rpt", ["T.Max Face", "T.Min Face", "Q.Flux", "Q.Loss"], "counter 'Cell Label'"),
    ],
)
def test_one_table_as_seven_programs_write_it(cases, name, names, said):
    table = read(cases / name, said)
    assert list(table) == names
    assert_array_equal(table, np.loadtxt(cases / "tecplot.dat", skiprows=3))


@pytest.mark.parametrize(
    ("delimiter", "header", "names"),
    [
        (",", 'x,"Q, net (W)",c', ["x", "Q, net (W)", "c"]),
        (",", "x,int(x, y) (m^2),c", ["x", "int(x, y) (m^2)", "c"]),
        (
            ",",
            "x,Flux, z component (T), Point: (0,1),c",
            ["x", "Flux, z component (T), Point: (0,1)", "c"],
        ),
        (",", "x,T @ t=1,k=2,p @ t=1,k=2", ["x", "T @ t=1,k=2", "p @ t=1,k=2"]),
        (
            " ",
            "x   T (K) @ 3: t=1 s, k=2 p @ 3: t=1 s",
            ["x", "T (K) @ 3: t=1 s, k=2", "p @ 3: t=1 s"],
        ),
        (
            " ",
            "x   Temperature (K), Point: (0, 1) Total heat (W)",
            ["x", "Temperature (K), Point: (0, 1)", "Total heat (W)"],
        ),
        (" ", "x (m) y T (K)", ["x (m)", "y", "T (K)"]),
    ],
)
def test_comsol_names(saved, delimiter, header, names):
    table = read(saved(f"% Model,a.mph\n% {header}\n" + CSV.replace(",", delimiter)))
    assert (list(table), table.to_numpy().tolist()) == (names, VALUES)


@pytest.mark.parametrize(
    "header",
    [
        "% Model: a.mph\n% Length unit:  m",
        "% Model: a.mph\n% x     peak load",
        "% Model: a.mph\n% Table: one two\n% a  b  c  d",
        'VARIABLES = "a" "b"\nZONE T="x y"',
    ],
)
def test_names_that_do_not_fit(saved, header):
    table = read(saved(f"{header}\n{SPACED}"), "could not be matched")
    assert (list(table), table.to_numpy().tolist()) == (["x1", "x2", "x3"], VALUES)


@pytest.mark.parametrize("cell", ["NA", "#N/A", "failed"])
def test_a_faulty_first_row_hides_no_signature(saved, cell):
    path = saved(f"% Model,a.mph\n% x,T @ t=1, k=2,c\n{cell},1,2\n{CSV}")
    table = read(path, "1 of 4 rows", drop_incomplete=True)
    assert (list(table), table.to_numpy().tolist()) == (["x", "T @ t=1, k=2", "c"], VALUES)


def test_a_short_header_that_names_the_counter_is_not_shifted(saved):
    table = read(saved("% step energy\n1 2.5 3.5\n2 4.5 1.5\n3 0.5 2.5\n"), "could not be matched")
    assert list(table) == ["x1", "x2", "x3"]


ABC = 'TITLE = "t"\nVARIABLES = "a"\n"b, net"\n"c"\n'


@pytest.mark.parametrize(
    "zones",
    [
        SPACED,
        "ZONE\n" + CSV,
        'ZONE T="I=9"\n I=3, J=1, ZONETYPE=Ordered\n DATAPACKING=POINT\n DT=(SINGLE )\n' + SPACED,
        "zone i=3 f=point\n0.5 2.5\n-3 4.25\n5.5 6 7.5 8\n9.75\n",
        "ZONE I=3, DATAPACKING=BLOCK\n0.5 4.25 7.5\n# b\n2.5 5.5 8\n-3 1*6 9.75\n",
        "ZONE N=3, E=1, F=FEPOINT, ET=TRIANGLE\n" + SPACED + "1 2 3\n",
        "ZONE Nodes=3, Elements=1, ZONETYPE=FETriangle\nDATAPACKING=BLOCK\n"
        "0.5 4.25 7.5 2.5 5.5\n8 -3 6 9.75\n1 2 3\n",
        "ZONE I=3\n" + SPACED + "GEOMETRY X=1, Y=2, T=LINE\n1\n2\n0 0\n1 1\n",
    ],
    ids=range(8),
)
def test_tecplot_zones(saved, zones):
    table = read(saved(ABC + zones))
    assert (list(table), table.to_numpy().tolist()) == (["a", "b, net", "c"], VALUES)


def test_tecplot_says_what_it_joins_and_what_is_short(saved):
    path = saved(f"variables=x (m), y, z\nZONE I=3\n{SPACED}ZONE I=4\n{SPACED}")
    table = read(path, "declares 4 points.* 2 zones")
    assert (list(table), table.to_numpy().tolist()) == (["x (m)", "y", "z"], VALUES * 2)


def test_openfoam_vectors(cases):
    path = cases / "vectors_in_parens.dat"
    table = read(path)
    assert list(table) == ["Time", *(f"{v}_{c}" for v in ["push", "twist"] for c in "xyz")]
    assert_array_equal(table, np.loadtxt(re.sub("[()]", "", path.read_text()).splitlines()))


def xyz(*stems):
    return [f"{stem}_{axis}" for stem in stems for axis in "xyz"]


@pytest.mark.parametrize(
    ("header", "row", "names"),
    [
        (
            "Time f(p v) m(p v)",
            "((_ _ _) (_ _ _)) ((_ _ _) (_ _ _))",
            xyz("f_p", "f_v", "m_p", "m_v"),
        ),
        (
            "Time f(p, v) m(p, v)",
            "(((_ _ _),(_ _ _)) ((_ _ _),(_ _ _)))",
            xyz("f_p", "f_v", "m_p", "m_v"),
        ),
        ("Time\t(total_x total_y total_z)", "(_ _ _)", xyz("total")),
        ("Time\ttotal_x total_y total_z", "(_ _ _)", xyz("total")),
        ("Time mean(p) mean(U)", "_ (_ _ _)", ["mean(p)", *xyz("mean(U)")]),
        ("Time R", "(_ _ _ _ _ _)", ["R_xx", "R_xy", "R_xz", "R_yy", "R_yz", "R_zz"]),
        ("Probe 0 (0 0 0)\n# Probe 0 1\n# Time", "(_ _ _) (_ _ _)", xyz("probe0", "probe1")),
        ("Probe 0 (0 0 0)\n# Time 0 1", "_ _", ["probe0", "probe1"]),
    ],
)
def test_openfoam_names(saved, header, row, names):
    values = np.random.default_rng(0).normal(size=(3, 1 + len(names))).tolist()
    lines = [("{}\t" + row.replace("_", "{}")).format(*numbers) for numbers in values]
    table = read(saved("\n".join([f"# {header}", *lines])))
    assert (list(table), table.to_numpy().tolist()) == (["Time", *names], values)


def report(*tables):
    text = "*" * 80 + "\nField Output Report, written today\n\nSource 1\n---------\n\n"
    for header, rows in tables:
        text += "Field Output reported at nodes for part: P-1\n\n"
        lines = ["".join(f"{cell:>16}" for cell in row) for row in [*header, *rows]]
        text += "\n".join([*lines[:2], "-" * 80, *lines[2:], "\n\n  Minimum  1.  2.\n"])
        text += "     At Node  3  4\n\n   Total  5.  6.\n\n"
    return text


STRESS = (
    [
        ["Element Label", "Int", "S.Max. In-P(ab)", "S.S11", "S.S11"],
        ["", "Pt", "@Loc 1", "@Loc 1", "@Loc 2"],
    ],
    [[k, 1, *row] for k, row in zip([7, 7, 31], VALUES, strict=True)],
)
SHIFT = ([["Node", "U.U1"], ["Label", "@Loc 1"]], [[4, "1.5E-03"], [2, "0."]])


def test_abaqus_tables_of_one_kind_are_joined(saved):
    table = read(saved(report(STRESS, STRESS)), "2 tables as one.* 'Element Label', 'Int Pt'")
    assert list(table) == ["S.Max. In-P(ab) @Loc 1", "S.S11 @Loc 1", "S.S11 @Loc 2"]
    assert table.to_numpy().tolist() == VALUES * 2


def test_abaqus_tables_of_two_kinds_need_a_choice(saved):
    path = saved(report(STRESS, SHIFT, SHIFT))
    with pytest.raises(PlomError, match=r"'2: Node U.U1'.*`sheet=1`"):
        read_table(path)
    assert read(path, "counter", sheet="2-3").to_dict("list") == {"U.U1": [1.5e-3, 0] * 2}
    assert read(path, sheet=2, columns="1,2")["Node Label"].tolist() == [4, 2]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("% Model: a.mph\n% Coordinates\n" + SPACED + "% Data\n1\n2\n3\n", "Spreadsheet format"),
        ("".join(f"% Model,a.mph\n% {x},b,c\n{CSV}" for x in "az"), "Line 7.* another table"),
        (ABC + "ZONE I=4, F=BLOCK\n" + SPACED, "9 values.* cut short"),
        (ABC + "ZONE I=3\n0.5 2.5\n-3 4.25 5.5 6 7.5 8 9.75\n", "DATAPACKING"),
        (ABC + "ZONE I=3, VARLOCATION=([3]=CELLCENTERED)\n" + SPACED, "cell-centred"),
        (ABC + "ZONE\n" + SPACED + "***** 1 2\n", r"holds the text '\*\*\*\*\*'"),
        (ABC + SPACED + "VARIABLES = c b a\n" + SPACED, "another table"),
        ("# Time U\n1 (1 2 3)\n2 (1 2 3)\n3 (1 2 3)\n4 (1 2", "Line 5 has 3 values"),
        (report((SHIFT[0], [["U.U2"], ["@Loc 1"], ["-" * 16], [4, 1], [2]])), "page width"),
    ],
    ids=range(9),
)
def test_refusals(saved, text, said):
    with pytest.raises(PlomError, match=said):
        read_table(saved(text))
