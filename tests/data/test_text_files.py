import gzip
import io
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smallsample as ss

CLEAN = "drug,dose,cured,n\nmorphine,0.18,19,103\nmorphine,1.485,53,120\ncafé,0.5,14,60\n"
EXPECTED = pd.read_csv(io.StringIO(CLEAN))
HEADER, *BODY = CLEAN.splitlines()

pytestmark = pytest.mark.filterwarnings("error")


def read(content, **options):
    raw = content.encode() if isinstance(content, str) else content
    return ss.read_table(io.BytesIO(raw), **options)


def lines(*rows):
    return "\n".join(rows) + "\n"


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "separate accents": CLEAN.replace("é", "e\u0301"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "aligned": CLEAN.replace(",", "    "),
    "bars": CLEAN.replace(",", "|"),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "stray spaces": CLEAN.replace(",", " , ").replace("\n", "\xa0\n"),
    "title": "Trial 7, second run\n\n" + CLEAN,
    "padded title": "Trial,,,\n,,,\n" + CLEAN,
    "title as wide as the table": "Trial,of,two,drugs\n\n" + CLEAN,
    "export details": "# Exported: 2021-08-09\nRows,3\n" + CLEAN,
    "group names": "Details,,Counts,\n" + CLEAN,
    "empty rows": lines(HEADER, "", BODY[0], "  ", ",,,", *BODY[1:], ",,,", ""),
    "comment": lines(HEADER, BODY[0], "# second batch", *BODY[1:]),
    "code fence": "```csv\n" + CLEAN + "```\n",
    "empty last column": CLEAN.replace("\n", ",\n"),
    "separator after each data row": lines(HEADER, *(row + "," for row in BODY)),
    "separator after the header": lines(HEADER + ",", *BODY),
    "empty first column": lines(*("," + row for row in CLEAN.splitlines())),
    "row names from pandas": EXPECTED.to_csv(),
    "terminal colours": CLEAN.replace("café", "\x1b[32mcafé\x1b[0m"),
    "full-width digits": CLEAN.replace("19", "\uff11\uff19"),
}


@pytest.mark.parametrize("name", SAME)
def test_a_file_saved_another_way_gives_the_same_table(name):
    pd.testing.assert_frame_equal(read(SAME[name]), EXPECTED)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (CLEAN.encode("cp1252"), "cp1252.*row 4 has 'café'"),
        (CLEAN + "Total,,86,283\n", "Row 5 holds the totals"),
        (CLEAN + "\nSource: own data,,,\n", "from 6 on"),
    ],
)
def test_a_guess_comes_with_a_warning(content, warning):
    with pytest.warns(ss.SmallSampleWarning, match=warning):
        pd.testing.assert_frame_equal(read(content), EXPECTED)


def test_sums_without_a_label_are_kept_and_queried():
    with pytest.warns(ss.SmallSampleWarning, match=r"skip_rows=\[5\]"):
        assert len(read(CLEAN + ",,86,283\n")) == 4


def test_a_level_named_total_is_data():
    assert len(read("surgery,y\ntotal,1\npartial,0\ntotal,1\n")) == 3


AMBIGUOUS = [
    ('x,y\n"1,234",1\n7,0\n', r"'x', row 2: '1,234'.*decimal='\.'", {"decimal": "."}, [1234, 7]),
    ("x;y\n7;1\n1,234;0\n", "'x', row 3.*decimal=','", {"decimal": ","}, [7, 1.234]),
    ("x;y\n7;1\n1.234;0\n", "'x', row 3.*1234", {"decimal": "."}, [7, 1.234]),
    ("x;y\n1.234;0,5\n7;0\n", "'x', row 2", {"decimal": ","}, [1234, 7]),
    ("x;y\n1 234,5;1\n7;0\n", "'x', row 2.*thousands", {"decimal": ","}, [1234.5, 7]),
    ("x;y\n0,5;1\n0.7;0\n", "'x', row 3.*decimal mark", {"text": "x"}, ["0,5", "0.7"]),
    ("x,y\n1,1\n\nlost,0\n3,1\n", "'x', row 4: 'lost'", {"missing": "lost"}, [1, np.nan, 3]),
    ("x,y\n1,1\n2,0\n3+,1\n", r"text=\['x'\]", {"text": ["x"]}, ["1", "2", "3+"]),
    ("x,y\nmg,-\n1,1\n2,0\n", r"skip_rows=\[2\]", {"skip_rows": 2}, [1, 2]),
    ("x,y\nA,1\na,0\na,1\n", "row 2: 'A'.*letter case", {"similar_levels": "merge"}, ["a"] * 3),
    ("x,y\nAa,1\naa,0\n", "similar_levels='keep'", {"similar_levels": "keep"}, ["Aa", "aa"]),
    ("x,y\nb,1\nb.,0\nb,1\n", "row 3: 'b.'.*period", {"similar_levels": "merge"}, ["b"] * 3),
    ("y,x\n1,юг\n".encode("cp1251"), "Row 2.*'юг' in cp1251", {"encoding": "cp1251"}, [1]),
    ("1,0\n2,1\n", "header_row=0", {"header_row": 0}, [1, 2]),
    ("x,y\n1,0\n2,5,1\n3,1\n", "Row 3 has 3 cells", {"skip_rows": [3]}, [1, 3]),
    ("x,y,z\n1,0,1\n2,5\n3,1,1\n", "Row 3 has 2 cells", {"skip_rows": [3]}, [1, 3]),
]


@pytest.mark.parametrize(("content", "message", "remedy", "first_column"), AMBIGUOUS)
def test_an_ambiguous_file_names_the_option_that_settles_it(content, message, remedy, first_column):
    with pytest.raises(ss.DataError, match=message):
        read(content)
    np.testing.assert_equal(read(content, **remedy).iloc[:, 0].tolist(), first_column)


def test_another_column_can_prove_the_decimal_comma():
    assert read("x;y\n1,234;0,5\n")["x"].tolist() == [1.234]


def test_doubts_about_columns_not_asked_for_are_ignored():
    assert read("x,y\n1,1\nlost,0\n3,1\n", columns=["y"]).to_dict("list") == {"y": [1, 0, 1]}


@pytest.mark.parametrize("values", [["5%", "7%", "9%"], ["0", "1-2", "1-2", "3+"]])
def test_text_that_resembles_numbers_is_never_a_factor_in_silence(values):
    with pytest.warns(ss.SmallSampleWarning, match="'x'.*factor"):
        assert read(lines("x,y", *(value + ",1" for value in values)))["x"].tolist() == values


def test_missing_values():
    table = read("x,g,y\nNA,a,1\n,NA,1\n.,.,1\n-99.0,,1\n2,None,1\n", missing=[-99])
    assert table["x"].isna().tolist() == [True] * 4 + [False]
    assert table["g"].dropna().tolist() == ["a", "None"]


def test_answers_in_any_letter_case():
    table = read("a,b,c,d,e\nYes,true,T,YES,F\nno,FALSE,F,NO,M\nNo,True,NA,NO,F\n")
    assert table["a"].tolist() == ["Yes", "No", "No"]
    assert table["b"].dtype == bool
    assert table["b"].tolist() == [True, False, True]
    assert table["c"].tolist() == [True, False, pd.NA]
    assert table["d"].tolist() == ["YES", "NO", "NO"]
    assert table["e"].tolist() == ["F", "M", "F"]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x\n1,5\n2,5\n", {"x": [1.5, 2.5]}),
        ("x\n1\n2\n", {"x": [1, 2]}),
        ("g,yes,no\na,1,2\n", {"g": ["a"], "yes": [1], "no": [2]}),
        ("g,inf\na,1\n", {"g": ["a"], "inf": [1]}),
        ("Title\ng,h\na,b\nc,d\n", {"g": ["a", "c"], "h": ["b", "d"]}),
        ("Title\nx,y\n1,2\n3,4\n", {"x": [1, 3], "y": [2, 4]}),
        ("g,2020,n\na,1,2\nb,3,4\n", {"g": ["a", "b"], "X2020": [1, 3], "n": [2, 4]}),
        ("# cured,n\n1,2\n", {"X..cured": [1], "n": [2]}),
        ('g,y\n"a\nb",1\n"c,""d""",0\n', {"g": ["a\nb", 'c,"d"'], "y": [1, 0]}),
        (",y\n1,0\n1,1\n", {"X": [1, 1], "y": [0, 1]}),
    ],
)
def test_small_and_unusual_tables(content, expected):
    assert read(content).to_dict("list") == expected


def test_row_names_are_the_index():
    table = read("x y\nfirst 1 2\nsecond 3 4\n")
    assert table.to_dict("index") == {"first": {"x": 1, "y": 2}, "second": {"x": 3, "y": 4}}


def test_repeated_names_are_told_apart():
    with pytest.warns(ss.SmallSampleWarning, match="More than one column"):
        assert list(read("x,x,x.1\n1,2,3\n").columns) == ["x", "x.2", "x.1"]


def test_headers_can_stay_as_written():
    assert list(read("log dose,y\n1,2\n", check_names=False).columns) == ["log dose", "y"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        (" \n,,\n", {}, "empty"),
        ("x,y\n", {}, "no rows"),
        ('x,y\n1,2\n"3,4\n5,6\n', {}, "Row 3 opens a quotation mark"),
        (bytes(range(256)) * 4, {}, "not text"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], {}, "cut short"),
        (CLEAN, {"encoding": "klingon"}, "no text encoding"),
        (CLEAN, {"encoding": "ascii"}, "Row 4 is not ascii"),
        (CLEAN, {"text": "dos"}, "Did you mean 'dose'"),
        (CLEAN, {"sheet": "a"}, "does not apply to text"),
        (CLEAN, {"decimal": ";"}, "decimal must be"),
        (CLEAN, {"header_row": 99}, "empty"),
    ],
)
def test_bad_input_names_its_cause(content, options, message):
    with pytest.raises(ss.InputError, match=message):
        read(content, **options)


def test_paths_and_standard_input(tmp_path, monkeypatch):
    path = tmp_path / "trial (copy).CSV"
    path.write_text(CLEAN, encoding="utf-8")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    for source in (path, str(path), "-", io.StringIO(CLEAN)):
        pd.testing.assert_frame_equal(ss.read_table(source), EXPECTED)
    with pytest.raises(ss.DataError, match="no file"):
        ss.read_table(tmp_path / "absent.csv")
    with pytest.raises(ss.DataError, match="Cannot read"):
        ss.read_table(tmp_path)


def test_the_size_limit_holds_before_reading_and_after_unpacking(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(300_000_000)
    with pytest.raises(ss.LimitError, match=r"256 MB.*max_megabytes"):
        ss.read_table(tmp_path / "huge.csv")
    with pytest.raises(ss.LimitError):
        read(gzip.compress(b"1,2\n" * 10**6, mtime=0), max_megabytes=1)
    with pytest.raises(ss.LimitError, match="columns"):
        read("x," * 30_000)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.text('ab1 ,;\t\n\n."\\#NA-é', max_size=40))
def test_any_text_gives_a_table_or_our_error(text):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ss.SmallSampleWarning)
        try:
            table = read(text)
        except ss.InputError:
            return
    assert table.size > 0
    assert table.columns.is_unique


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.lists(st.floats(allow_nan=False), min_size=1, max_size=8),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", "."), (" ", ",")]),
    st.booleans(),
)
def test_numbers_survive_to_the_last_bit(numbers, notation, row_names):
    table = pd.DataFrame({"x": numbers, "half": 0.5, "g": "a b"})
    text = table.to_csv(sep=notation[0], decimal=notation[1], index=row_names)
    pd.testing.assert_frame_equal(read(text), table, check_dtype=False, check_exact=True)
