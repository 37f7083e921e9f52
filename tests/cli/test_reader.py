"""The table reader gives the values of the clean file, or names a line and a column."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest

from spectrode_fast._cli.arguments import parse
from spectrode_fast._cli.reader import complete_rows, read_table

VALUES = [[1.5, -2.25, 3000.5], [0.125, 4.0, 6.5], [7.75, 8.5, -0.001]]
NAMES = ["größe", "b", "c"]
BODY = "1.5,-2.25,3000.5\n0.125,4,6.5\n7.75,8.5,-1e-3\n"
CLEAN = "größe,b,c\n" + BODY
FRAME = pd.DataFrame(VALUES, columns=NAMES)


@pytest.fixture
def read(tmp_path):
    def read(content, *flags):
        path = tmp_path / "table"
        notes = []
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        options = parse(["fit", "table", *flags])
        table = read_table(str(path), options, notes.append)
        table = complete_rows(table, notes.append, drop_missing=options.drop_missing)
        return table, "\n".join(notes)

    return read


def lead(header, labels, body=BODY):
    rows = [label + line for label, line in zip(labels, body.splitlines(), strict=True)]
    return "\n".join([header, *rows]).lstrip("\n")


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


NAMED = {
    "clean": (CLEAN, ""),
    "byte-order mark": (CLEAN.encode("utf-8-sig"), ""),
    "UTF-16": (CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"), ""),
    "UTF-16 with no mark": (CLEAN.encode("utf-16-be"), ""),
    "Windows-1252": (CLEAN.encode("cp1252"), "Windows-1252"),
    "CR": (CLEAN.replace("\n", "\r"), ""),
    "gzip": (gzip.compress(CLEAN.encode()), ""),
    "aligned": ("  " + CLEAN.replace(",", "   ").replace("4 ", "4\t"), ""),
    "spaces after commas": (CLEAN.replace(",", ", "), ""),
    "decimal commas": (FRAME.to_csv(sep=";", decimal=",", index=False), ""),
    "decimal commas and tabs": (FRAME.to_csv(sep="\t", decimal=",", index=False), ""),
    "decimal commas and spaces": (FRAME.to_csv(sep=" ", decimal=",", index=False), ""),
    "quoted decimal commas": (FRAME.to_csv(decimal=",", index=False), ""),
    "semicolons and points": (CLEAN.replace(",", ";"), ""),
    "quoted": (FRAME.to_csv(quoting=1, index=False), ""),
    "thousands": (CLEAN.replace("3000.5", '"3,000.5"'), ""),
    "minus sign": (CLEAN.replace("-", "\u2212"), ""),
    "declared": ("sep=;\n" + CLEAN.replace(",", ";"), ""),
    "title": ("Survey, spring 2020\n\n" + CLEAN, "line 1"),
    "padded title": ("Survey 2020,,\n,,\n" + CLEAN, "line 1"),
    "comments": ("# 1,2,3\n" + CLEAN.replace("0.125", "# more\n0.125"), "comment lines 1, 4"),
    "NumPy's header": ("# " + CLEAN, ""),
    "units": (CLEAN.replace("c\n", "c\nm,kg,s\n"), "line 2"),
    "footer": (CLEAN + "\nSource: a survey\n", "line 6"),
    "blank lines": (CLEAN.replace("\n", "\n\n"), "blank lines 2, 4, 6"),
    "an empty column": (
        CLEAN.replace("\n", ",\n").replace("c,", "c,d"),
        "column 4 ('d'): it is empty",
    ),
    "trailing separators": (CLEAN.replace("\n", ",,\n"), ""),
    "trailing separators below": ("größe,b,c\n" + BODY.replace("\n", ",\n"), ""),
    "dates": (lead("day,größe,b,c", ["2020-01-01 10:00,"] * 3), "column 1"),
    "compact dates": (lead("t,größe,b,c", ["20200101,", "20200102,", "20200103,"]), "dates"),
    "labels": (lead("who,größe,b,c", ['"Lee, A",', "NA,", "x 1,"]), "labels"),
    "identifiers": (lead("ID,größe,b,c", ["17,", "4,", "9,"]), "index"),
    "trailing labels": (CLEAN.replace("\n", ",kind\n"), "column 4"),
    "pandas' index": (FRAME.to_csv(), "unnamed index"),
    "pandas' index, twice": (pd.read_csv(io.StringIO(FRAME.to_csv())).to_csv(), "column 2"),
    "R's write.csv": (lead('"","größe","b","c"', ['"1",', '"2",', '"3",']), "column 1"),
    "R's write.table": (lead('"größe","b","c"', ['"1",', '"5",', '"3",']).replace(",", " "), "1"),
    "R's row names, unquoted": (lead("größe,b,c", ["1,", "2,", "3,"]), "column 1"),
    "R's row names, in words": (lead("größe,b,c", ["u,", "v,", "w,"]), "column 1"),
}
UNNAMED = {
    "bare": BODY,
    "spaces": BODY.replace(",", " "),
    "title": "Results\n" + BODY,
    "title with a number": "Run 12 of the survey\n" + BODY.replace(",", " "),
    "title with a comma": "Table 1: raw data, unsorted\n" + BODY,
    "labels": lead("", ["u,", "v,", "w,"]),
    "npy": npy(np.asfortranarray(VALUES).astype(">f8")),
    "gzipped npy": gzip.compress(npy(VALUES)),
}


@pytest.mark.parametrize("name", NAMED)
def test_table_with_names(read, name):
    table, notes = read(NAMED[name][0])
    assert (table.values.tolist(), table.labels) == (VALUES, NAMES)
    assert NAMED[name][1] in notes and bool(notes) == bool(NAMED[name][1])


@pytest.mark.parametrize("name", UNNAMED)
def test_table_without_names(read, name):
    table, _ = read(UNNAMED[name])
    assert (table.values.tolist(), table.labels) == (VALUES, ["x1", "x2", "x3"])


@pytest.mark.parametrize(
    ("header", "names"),
    [("Date,,0.5,10", ["", "0.5", "10"]), ("Day (ISO 8601),0.25,0.5,10", ["0.25", "0.5", "10"])],
)
def test_numeric_header_over_dates(read, header, names):
    table, _ = read(lead(header, [f"2024-03-0{k}," for k in (4, 5, 6)]))
    assert (table.values.tolist(), table.names) == (VALUES, names)


@pytest.mark.parametrize("corner", ["", "kind,"])
@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("whole", [False, True])
def test_a_row_that_counts_is_a_header(read, corner, first, whole):
    values = np.random.default_rng(0).integers(0, 40, (6, 9)) / (1 if whole else 8)
    names = [str(j + first) for j in range(9)]
    rows = [corner.replace("kind", "dark") + ",".join(f"{x:g}" for x in row) for row in values]
    table, _ = read("\n".join([corner + ",".join(names), *rows]))
    assert (table.values.tolist(), table.names) == (values.tolist(), names)


def test_counts_that_start_like_years_are_a_sample(read):
    counts = [[2001, 2002, 2003], [1998, 2004, 2000], [2003, 1999, 2001]]
    assert read("\n".join(",".join(map(str, row)) for row in counts))[0].values.tolist() == counts


def test_a_ranking_that_counts_is_a_sample(read):
    rankings = [list(range(1, 10)), [2, 1, 3, 4, 9, 6, 7, 8, 5], list(range(9, 0, -1))]
    text = "\n".join(",".join(map(str, row)) for row in rankings)
    assert read(text)[0].values.tolist() == rankings


@pytest.mark.parametrize("index", [True, False])
def test_default_names_of_pandas(read, index):
    table, notes = read(pd.DataFrame(VALUES).to_csv(index=index))
    assert (table.values.tolist(), table.labels) == (VALUES, ["0", "1", "2"])
    assert "read as the header" in notes


@pytest.mark.parametrize(
    "content",
    [
        "1.5\n2\n3.25",
        "1.5 2 3.25\n",
        "1,5;2;3,25\n",
        "value\n1,5\n2\n3,25\n",
        'A report\n""\nvalue\n1.5\n2\n3.25\n',
        '"x"\n"1" 1.5\n"2" 2\n"3" 3.25\n',
        "Table 1: data, raw\n,v\n0,1.5\n1,2\n2,3.25\n",
        ",0\n0,1.5\n1,2\n2,3.25\n",
        "[1] 1.50 2.00 3.25\n",
    ],
)
def test_one_row_or_column(read, content):
    assert read(content)[0].values.ravel().tolist() == [1.5, 2, 3.25]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace(",4,", ",,"), "line 3, column 2: a value is missing"),
        (CLEAN.replace("0.125", "#N/A"), "line 3, column 1: a value is missing"),
        (CLEAN.replace("6.5", ""), "line 3, column 3: a value is missing"),
        (BODY.replace("1.5", "NA"), "line 1, column 1: a value is missing"),
        (BODY.replace("1.5", ""), "line 1, column 1: a value is missing"),
        ('x\n1.5\n""\n2\n', "line 3, column 1: a value is missing"),
        ("a,b\n1.5,\n,2.5\n", "line 2, column 2: a value is missing, and too few rows are whole"),
        (CLEAN.replace("6.5", "1e999"), "line 3, column 3: the value is infinite"),
        (CLEAN.replace("6.5", "6.5x"), "line 3, column 3: '6.5x' is not a number"),
        (CLEAN.replace("6.5", "6_5"), "line 3, column 3: '6_5' is not a number"),
        (CLEAN.replace("1.5", "oops"), "line 2, column 1: 'oops' is not a number"),
        ("a,b\n1.5,5\n2.5,7%\n", "line 3, column 2: '7%' is not in the unit"),
        ("a,b\n1.5,5%\n2.5,7\n", "line 3, column 2: '7' is not in the unit"),
        ("a,b\n1.5,$5\n2.5,€7\n", "line 3, column 2: '€7' is not in the unit"),
        (CLEAN.replace(",6.5", ""), "line 3, column 3: this row has 2 fields"),
        (CLEAN.replace("6.5", "6,5"), "line 3, column 4: this row has 4 fields"),
        (BODY.replace(",3000.5", ""), "line 1, column 3: this row has 2 fields"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "line 1, column 3: the header has 2 fields"),
        ("größe,b\n" + BODY, "line 1, column 3: the header has 2 fields"),
        (BODY.replace("-2.25", "x"), "line 1, column 2: 'x' may be a name or a value"),
        ("2001,2002,2003\n" + BODY, "line 1, column 1: '2001' may be a name or a value"),
        ("x\nabout 1.5\n2\n3\n", "line 2, column 1: 'about 1.5' may be a name or a value"),
        ("u 1,5\nv 2,5\n", "line 2, column 1: 'v 2,5' may be split at commas or at spaces"),
        ("one 2001,5\ntwo 2002,5\n", "'two 2002,5' may be split at commas or at spaces"),
        ("My data\n9 2 3\n11 3 13\n", "line 1, column 1: this may be a title"),
        ("0,1,2\n7,5,3\n", "line 1, column 1: '0' may be a name or a value"),
        ("1,5\n2,5\n", "line 1, column 1: '1,5' may be one number or two"),
        ("a\tb\n1,234\t5\n2,345\t6\n", "line 2, column 1: in '1,234' the mark may be"),
        ("a;b\n1.234;5\n2.345;6\n", "line 2, column 1: in '1.234' the mark may be"),
        ("a;b\n1,5;1.234\n", "line 2, column 2: in '1.234' the mark may be"),
        ("a;b\n1,5;2\n2.5;3\n", "line 3, column 1: '2.5' is not a number with ','"),
        ("", "empty"),
        ("a,b\n", "no numbers"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged gzip"),
        (CLEAN.encode("utf-16")[:-1], "line 4: damaged"),
        (b"PK\x03\x04....", "save the table as CSV"),
        (npy([[1, np.nan]]), "row 1, column 2: a value is missing"),
        (npy([1j]), "expected real numbers"),
        (npy(np.array([None])), "not a .npy file of numbers"),
    ],
)
def test_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "flags", "values"),
    [
        ("1,5\n2,5\n", ["--decimal", ","], [[1.5], [2.5]]),
        ("1,5\n2,5\n", ["--delimiter", ","], [[1, 5], [2, 5]]),
        ("a;b\n1.234;5\n", ["--decimal", ","], [[1234, 5]]),
        ("2001,2002,2003\n" + BODY, ["--header"], VALUES),
        ("0,1,2\n" + BODY, ["--no-header"], [[0, 1, 2], *VALUES]),
        (CLEAN.replace(",4,", ",#N/A N/A,"), ["--drop-missing"], VALUES[::2]),
        (CLEAN.replace(",4,", ",ND,"), ["--na", "ND", "--drop-missing"], VALUES[::2]),
        (CLEAN.replace(",4,", ",ND,"), ["--drop-lines", "3"], VALUES[::2]),
        (CLEAN, ["--columns", "c,1-2"], [[c, a, b] for a, b, c in VALUES]),
        (CLEAN.replace(",4,", ",NA,"), ["--drop-missing"], VALUES[::2]),
    ],
)
def test_options_settle_it(read, content, flags, values):
    assert read(content, *flags)[0].values.tolist() == values
