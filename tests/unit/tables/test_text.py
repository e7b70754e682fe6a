import gzip
import os
import re
import threading

import pytest

from plom_dist.errors import PlomError, PlomWarning
from plom_dist.tables import read_table

VALUES = [[1234.5, -0.25, 3.0], [20.5, 5.5, 6.25], [7.5, 8.5, -9.5], [1.25, 2.25, 3.25]]
CSV = "1234.5,-0.25,3.0\n20.5,5.5,6.25\n7.5,8.5,-9.5\n1.25,2.25,3.25\n"
SPACED = CSV.replace(",", " ")
GERMAN = CSV.replace(",", ";").replace(".", ",")
NAMED = "a,b,c\n" + CSV
ABC, UNNAMED = ["a", "b", "c"], ["x1", "x2", "x3"]


def assert_is(table, names, values=VALUES):
    assert list(table.columns) == names
    assert table.to_numpy().tolist() == values


def numbered(header, delimiter=",", label="{}"):
    rows = CSV.replace(",", delimiter).splitlines()
    return "\n".join([header, *(label.format(k) + delimiter + row for k, row in enumerate(rows))])


NAMED_FORMS = {
    "plain": NAMED,
    "semicolons": NAMED.replace(",", ";"),
    "tabs": NAMED.replace(",", "\t"),
    "aligning tabs": "a\tb\tc\n" + SPACED.replace(" ", "\t").replace("5\t", "5\t\t"),
    "spaces and tabs": re.sub(",(.*),", " \\1\t", NAMED),
    "comma and tab": NAMED.replace(",", ",\t"),
    "runs of spaces": "  " + NAMED.replace(",", "   ").replace("\n", " \n  "),
    "no-break spaces": NAMED.replace(",", "\u00a0"),
    "pipes": "|a|b|c|\n|---|---|---|\n" + re.sub("(.+)", r"|\1|", CSV.replace(",", "|")),
    "CRLF": NAMED.replace("\n", "\r\n"),
    "CR": NAMED.replace("\n", "\r"),
    "blank rows": "\n" + NAMED.replace("\n", "\n \n") + ",,\n,,\n",
    "trailing separators": NAMED.replace("\n", ",\n"),
    "trailing separators in the data alone": "a,b,c\n" + CSV.replace("\n", ",\n"),
    "all quoted": re.sub("([^,\n]+)", r'"\1"', NAMED),
    "Excel's hint": "sep=;\n" + NAMED.replace(",", ";"),
    "code fence": f"```csv\n{NAMED}```\n",
    "decimal commas": "a;b;c\n" + GERMAN,
    "decimal commas and spaces": "a b c\n" + GERMAN.replace(";", " "),
    "thousands commas": NAMED.replace("1234.5", '"1,234.5"'),
    "thousands points": "a;b;c\n" + GERMAN.replace("1234", "1.234"),
    "thousands spaces": "a;b;c\n" + GERMAN.replace("1234", "1\u202f234"),
    "thousands apostrophes": NAMED.replace("1234", "1'234"),
    "typographic minus": NAMED.replace("-", "−"),
    "Fortran": NAMED.replace("1234.5", "1.2345D+03").replace("20.5", ".205d2"),
    "hash header": "# made by me\n# a b c\n" + SPACED,
    "percent header with units": "% a  b  c\n% [m] [s] [kg]\n" + SPACED,
    "commented header with spaces over commas": "# a b c\n" + CSV,
    "commented header with commas over spaces": "# a, b, c\n" + SPACED,
    "comment above a header": "# one, two, three\n" + NAMED,
    "long rule": "#" + "-" * 100_000 + " results\n" + NAMED,
    "DOS end of file": NAMED + "\x1a",
    "UTF-8 mark": NAMED.encode("utf-8-sig"),
    "UTF-16": NAMED.encode("utf-16"),
    "UTF-16 without a mark": NAMED.encode("utf-16-be"),
    "gzip": gzip.compress(NAMED.encode(), mtime=0),
}


@pytest.mark.parametrize("form", NAMED_FORMS)
def test_ordinary_forms_read_as_the_clean_file(saved, form):
    assert_is(read_table(saved(NAMED_FORMS[form])), ABC)


@pytest.mark.parametrize(
    "text", [CSV, SPACED, GERMAN, "# results\n" + SPACED, CSV.replace("1234.5", '"1,234.5"')]
)
def test_no_header(saved, text):
    assert_is(read_table(saved(text)), UNNAMED)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("Results\n\n" + NAMED, "1 line above the data, from line 1: 'Results'"),
        ("variables = loads\n" + NAMED, "1 line above"),
        ("Samples,4,\nSize,4,3\n" + NAMED, "2 lines above"),
        ("inputs,,outputs\n" + NAMED, "inputs"),
        ("My test run\na b c\n" + SPACED, "My test run"),
        ("a,b,c\nkN,1,mm\n" + CSV, "kN,1,mm"),
        ("a,b,c\n-,-,-\n" + CSV, "-,-,-"),
        ("a,b,c\nfurlong,fortnight,firkin\n" + CSV, "furlong"),
        ("# a,b,c\nm,s,kg\n" + CSV, "m,s,kg"),
        (NAMED + "End of file\n", "1 line below the data, from line 6"),
        (NAMED + "#1,2,3\n", "1 commented row, from line 6"),
        (numbered("#Num,a,b,c"), "row counter 'Num'"),
        (numbered("ID,a,b,c"), "row counter 'ID'"),
        (numbered(",a,b,c"), "row counter"),
        (numbered("Unnamed: 0,a,b,c"), "row counter"),
        (numbered("  a b c", " "), "row counter"),
        (numbered('"a" "b" "c"', " ", '"{}"'), "row counter"),
        (numbered("when,a,b,c", label="1{} Jan 2020"), "text or dates: 'when'"),
        (numbered("label\ta\tb\tc", "\t", "Run {}"), "text or dates: 'label'"),
        (numbered("label\ta\tb\tc", "\t", "Sa 0.{} g"), "text or dates: 'label'"),
        (numbered("note,a,b,c", label='"two,\nlines"'), "text or dates: 'note'"),
        ("a,b,c,d\n" + CSV.replace("\n", ",\n"), "empty column: 'd'"),
    ],
)
def test_what_is_left_out_is_said(saved, text, said):
    with pytest.warns(PlomWarning, match=said):
        assert_is(read_table(saved(text)), ABC)


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("Load [kN] Drift (m) t", ["Load [kN]", "Drift (m)", "t"]),
        ("peak load   max drift   t", ["peak load", "max drift", "t"]),
        ('"peak load" b c', ["peak load", "b", "c"]),
        ("Ho\u0308he b c", ["Höhe", "b", "c"]),
    ],
)
def test_names_above_spaced_columns(saved, header, names):
    assert_is(read_table(saved(f"{header}\n{SPACED}")), names)


def test_fortran_fields_that_touch_or_lose_their_letter(saved):
    table = read_table(saved(" 1.0D+03-2.0D-01 1.234-100\n 2.0D+03 2.0D-01 0.100+101\n"))
    assert_is(table, UNNAMED, [[1e3, -0.2, 1.234e-100], [2e3, 0.2, 1e100]])


def test_code_pages(saved):
    with pytest.warns(PlomWarning, match="cp1252.*`encoding`"):
        assert_is(read_table(saved(f"Höhe,b,c\n{CSV}".encode("cp1252"))), ["Höhe", "b", "c"])
    path = saved(f"сила,b,c\n{CSV}".encode("cp1251"))
    assert_is(read_table(path, encoding="cp1251"), ["сила", "b", "c"])
    with pytest.raises(PlomError, match="Line 1 is not utf-8"):
        read_table(path, encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "said", "option", "first_row"),
    [
        ("a;b\n1,234;5\n2,345;6\n", "'1,234' in line 2.*`decimal=", {"decimal": ","}, [1.234, 5]),
        ("a;b\n1,234;5\n2,345;6\n", "`decimal=", {"decimal": "."}, [1234, 5]),
        ("Sa,0.1,0.2\n" + CSV, "mixes text.*`header=True`", {"header": True}, VALUES[0]),
        ("4 3\n" + SPACED, "`skip_lines=1`", {"skip_lines": 1}, VALUES[0]),
        ("Results, final\n" + CSV, "`skip_lines=1`", {"skip_lines": 1}, VALUES[0]),
        ("a:b\n1:2\n3:4\n", "`delimiter`", {"delimiter": ":"}, [1, 2]),
        ("a,b\n12%,1\n13%,2\n", "'12%' in row 1.*`drop`", {"drop": "a"}, [1]),
        ("a;b\n1.5 kN;1\n2.5 kN;2\n", "'1.5 kN'", {"columns": "b"}, [1]),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(saved, text, said, option, first_row):
    with pytest.raises(PlomError, match=said):
        read_table(saved(text))
    assert read_table(saved(text), **option).iloc[0].tolist() == first_row


@pytest.mark.parametrize(
    ("text", "said", "first_row", "option", "other_first_row"),
    [
        ("0,1,2\n" + CSV, "`header=False`", VALUES[0], {"header": False}, [0, 1, 2]),
        ("10,20,50\n" + CSV, "`header=True`", [10, 20, 50], {"header": True}, VALUES[0]),
        ("1,5\n7,25\n3,1\n", "`decimal=','`", [1, 5], {"decimal": ","}, [1.5]),
        ("x\n1,5\n7,25\n3,1\n", "as one number", [1.5], {"decimal": ","}, [1.5]),
        ("a;b\n1.234;5\n2.345;6\n", "`decimal=','`", [1.234, 5], {"decimal": ","}, [1234, 5]),
        ("a;b\n1.234;5,5\n2.345;6\n", "as 1234", [1234, 5.5], {"decimal": ","}, [1234, 5.5]),
        ("0,5.5\n1,2.5\n2,7.5\n", "`drop=1`", [0, 5.5], {"drop": "1"}, [5.5]),
        ("id,a\n4,5.5\n1,2.5\n9,7.5\n", "`drop=1`", [4, 5.5], {"columns": "id,a"}, [4, 5.5]),
    ],
)
def test_a_guess_is_said_and_an_option_ends_it(
    saved, text, said, first_row, option, other_first_row
):
    with pytest.warns(PlomWarning, match=said):
        assert read_table(saved(text)).iloc[0].tolist() == first_row
    assert read_table(saved(text), **option).iloc[0].tolist() == other_first_row


@pytest.mark.parametrize(
    ("row", "said"),
    [
        ("1,oops,3", r"row 1 \(line 2\), column 'b' holds the text 'oops'"),
        ("1,,3", "column 'b' is empty"),
        ("#N/A,2,3", "column 'a' is empty"),
        ("#ZAHL!,#ZAHL!,#ZAHL!", "3 cells"),
        ("#####,2,3", "'#####'"),
        ("NaN,NaN,NaN", "3 cells"),
        ("failed,failed,3", "2 cells"),
        ("failed,failed,failed", "3 cells"),
        ("1,-inf,3", "is infinite"),
        ("1,1e400,3", "is infinite"),
        ("1,1_0,3", "'1_0'"),
        ("1,(2.5),3", r"'\(2.5\)'"),
        ('1,"2,5",3', "'2,5'"),
        ("1,2", "Line 2 has 2 values"),
        ("1,2,5,3", "Line 2 has 4 values"),
    ],
)
def test_a_faulty_row_is_an_error_unless_dropped(saved, row, said):
    path = saved(f"a,b,c\n{row}\n{CSV}")
    with pytest.raises(PlomError, match=f"{said}.*`drop_incomplete=True`"):
        read_table(path)
    with pytest.warns(PlomWarning, match="Left out 1 of 5 rows"):
        assert_is(read_table(path, drop_incomplete=True), ABC)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("a,b\n7,5,2,5\n3,5,4,25\n", "2 names, but line 2 has 4 values"),
        ("a,b\n7,234.5,2\n3,512.5,4\n9,100.5,1\n", "2 names, but line 2 has 3 values"),
        ('a,b,n\n1,2,"x\n3,4,z\n', "Line 2 opens a quote"),
        (NAMED + "b,a,c\n" + CSV, "Line 6, 'b,a,c', begins another table"),
        ("a b c\n" + SPACED + "1 2\n" + SPACED, "Line 6 has 2 values"),
        ("a\tb\tc\n1\t\t2\n3\t4\t5\n5\t\t6\n", "column 'b' is empty"),
        ("1,2,3\n" + "5,2,\n" * 5, "5 cells.*column 'x3'"),
        ('a\n1\n""\n3\n', "column 'a' is empty"),
        ("n,a\n#1,2\n#2,3\n", "are comments"),
        ("a,b,c\n", "no rows of plain numbers"),
        ("\n \n", "no rows of plain numbers"),
    ],
)
def test_refusals(saved, text, said):
    with pytest.raises(PlomError, match=said):
        read_table(saved(text))


def test_a_first_sample_that_needs_quotes_is_no_header(saved):
    table = read_table(saved('"1,234.5","2,000.5"\n3.5,"4,000.5"\n5.5,6.5\n'))
    assert table.iloc[0].tolist() == [1234.5, 2000.5]


def test_a_label_between_tabs_stays_whole_without_a_header(saved):
    with pytest.warns(PlomWarning, match="1 column of text"):
        assert_is(read_table(saved(numbered("", "\t", "1{} Jan 2020"))), ["x2", "x3", "x4"])


def test_many_quoted_labels_before_a_number(saved):
    labels = '"x" ' * 60
    with pytest.warns(PlomWarning, match="60 columns of text"):
        assert_is(read_table(saved(f"{labels}5\n{labels}2\n")), ["x61"], [[5], [2]])


@pytest.mark.parametrize(
    "text",
    [
        "# two words\n" + SPACED,
        "# made by me\n" + SPACED,
        "# Author: some one\n" + SPACED,
        "# first test run\n# peak load max drift t\n" + SPACED,
        "peak load max drift t\n" + SPACED,
        "# a,b\n" + CSV,
    ],
)
def test_names_that_do_not_fit_are_neither_used_nor_lost_in_silence(saved, text):
    with pytest.warns(PlomWarning) as said:
        assert_is(read_table(saved(text)), UNNAMED)
    assert "could not be matched" in str(said[-1].message)


def test_names_that_hold_the_delimiter(saved):
    assert_is(read_table(saved("u(1,2),b,c\n" + CSV)), ["u(1,2)", "b", "c"])
    with pytest.warns(PlomWarning) as said:
        read_table(saved("load, peak,b,c\n" + CSV))
    assert "could not be matched" in str(said[0].message)


@pytest.mark.parametrize("note", ["made by me", "second attempt, finer mesh"])
def test_a_note_below_the_names_does_not_replace_them(saved, note):
    assert_is(read_table(saved(f"# a b c\n# {note}\n{SPACED}")), ABC)


def test_joined_files_whose_counter_starts_again(saved):
    one = numbered("run,a,b,c\n-,kN,mm,s") + "\n"
    with pytest.warns(PlomWarning) as said:
        assert_is(read_table(saved(one + one)), ABC, VALUES * 2)
    assert "2 repeated lines of the header, from line 7" in str(said[1].message)


@pytest.mark.parametrize("total", ["Total,1263.75,16,3", "SUM:,1263.8,16.0,", "Summe,1264,4,3"])
@pytest.mark.parametrize("label", ["{}", "case {}"])
def test_a_row_of_totals_is_left_out(saved, total, label):
    with pytest.warns(PlomWarning) as said:
        assert_is(read_table(saved(numbered("id,a,b,c", label=label) + "\n" + total)), ABC)
    assert "holds the sums of the rows above" in str(said[0].message)


def test_a_total_that_is_no_sum_is_only_pointed_out(saved):
    with pytest.warns(PlomWarning) as said:
        read_table(saved("run name,a\nA,1\nB,2\nC,4\nTotal,3\n"))
    assert "labelled 'Total'" in str(said[0].message)


def test_true_and_false_are_one_and_zero(saved):
    assert_is(read_table(saved("a,b\nTRUE,5\nFalse,2\n")), ["a", "b"], [[1, 5], [0, 2]])


@pytest.mark.parametrize("top", ["", "name,s1,s2,s3\n", ",0,1,2\n"])
def test_samples_in_columns_take_their_names_from_the_first_column(saved, top):
    table = read_table(saved(top + "a,1.5,7,3\nb,4,5.5,6\n"), samples_in="columns")
    assert_is(table, ["a", "b"], [[1.5, 4], [7, 5.5], [3, 6]])


def test_a_fault_past_the_rows_that_settle_the_layout(saved):
    with pytest.raises(PlomError, match=r"row 2001 \(line 2002\), column 'c'"):
        read_table(saved(NAMED + CSV * 499 + "1,2,x\n" + CSV))


def test_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=[NAMED], daemon=True).start()
    assert_is(read_table(pipe), ABC)
