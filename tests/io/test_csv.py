import csv
import re

import numpy as np
import pandas as pd
import pytest

import batlab as bat
from tests.io.examples import assert_same, assert_same_draws, everything

VALUES = np.random.default_rng(0).normal(size=(2, 80, 4)).round(5) * [1, 1e-7, 1, 1] + [0, 0, 9, 0]
ROWS = [f"{c},{d}," + ",".join(map(repr, VALUES[c, d].tolist())) for c, d in np.ndindex(2, 80)]
CLEAN = "\n".join(["chain,draw,µ,b,weight,log_density", *ROWS]) + "\n"
EXPECTED = bat.Samples.from_arrays(VALUES[:, :, :2], ["µ", "b"], VALUES[:, :, 3], VALUES[:, :, 2])


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def with_decimal_commas(separator):
    return lambda text: text.replace(",", separator).replace(".", ",")


def quoted(line):
    return ",".join(f'"{cell}"' for cell in line.split(","))


ANY_FILE = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "Windows line ends": lambda text: text.replace("\n", "\r\n"),
    "old Mac line ends": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "semicolons": lambda text: text.replace(",", ";"),
    "semicolons and decimal commas": with_decimal_commas(";"),
    "tabs and decimal commas": with_decimal_commas("\t"),
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: text.replace(",", "   "),
    "spaces after commas": lambda text: text.replace(",", ", "),
    "a column of remarks": each_line(lambda line: line if line[0] == "#" else line + ",fine"),
    "an empty first column": each_line(lambda line: line if line[0] == "#" else "," + line),
    "padded lines": each_line(lambda line: line + ",,"),
    "empty rows": each_line(lambda line: line + "\n\n,,,,,"),
    "comments": each_line(lambda line: line + "\n# 1, 2, 3"),
    "title": lambda text: "Fit of run 12, 2024\n\n" + text,
    "title and year": lambda text: "Results\n2024\n" + text,
    "separator line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "capitals": lambda text: re.sub("chain|draw|weight|(?<!b_)log_density", lambda m: m[0].upper(), text),
    "names in words": lambda text: text.replace(",log_density", ",Log Density"),
    "true minus signs": lambda text: text.replace(",-", ",\N{MINUS SIGN}"),
}
FOREIGN_FILE = {
    **ANY_FILE,
    "Windows code page": lambda text: text.encode("cp1252"),
    "quoted": each_line(quoted),
    "quoted decimal commas": each_line(lambda line: quoted(line).replace(".", ",")),
    "other spellings": lambda text: text.replace("log_density", "Log Density").replace("chain", ".chain"),
    "header in a comment": lambda text: "# " + text.replace(",", " "),
    "rows in another order": lambda text: "\n".join([text.splitlines()[0], *ROWS[::-1]]),
    "chains with names": each_line(lambda line: re.sub("^1,", "right,", re.sub("^0,", "left,", line))),
    "no chain column": each_line(lambda line: line.partition(",")[2]),
    "Fortran exponents": lambda text: text.replace("e-0", "D-0"),
}


def load(tmp_path, content, **options):
    (tmp_path / "a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return bat.load(tmp_path / "a.csv", **options)


def own_text(tmp_path, samples):
    bat.save(samples, tmp_path / "own.csv")
    return (tmp_path / "own.csv").read_text("utf-8")


@pytest.mark.parametrize("variant", FOREIGN_FILE)
def test_tables_as_people_save_them(tmp_path, variant):
    loaded = load(tmp_path, FOREIGN_FILE[variant](CLEAN))
    assert_same_draws(loaded, EXPECTED)
    assert not loaded.provenance.exact_density


@pytest.mark.parametrize("variant", ANY_FILE)
def test_our_file_saved_again_loses_nothing(tmp_path, variant):
    assert_same(load(tmp_path, ANY_FILE[variant](own_text(tmp_path, EXPECTED))), EXPECTED)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a,b\n1,2\n3,4\n", {"a": [1, 3], "b": [2, 4]}),
        ("a\n1,5\n2,25\n", {"a": [1.5, 2.25]}),
        ("rate per day\n1.5\n2\n", {"rate per day": [1.5, 2]}),
        ("peak mass;width, MeV\n1,5;2\n", {"peak mass": [1.5], "width, MeV": [2]}),
        (",a\n0,1.5\n1,2.5\n", {"a": [1.5, 2.5]}),
        ('"a" "b"\n"1" 0.5 7\n"2" 1.5 8\n', {"a": [0.5, 1.5], "b": [7, 8]}),
        ("a;b\n1,5;2.5e-7\n", {"a": [1.5], "b": [2.5e-7]}),
        ("a;b\n1.234,5;1,25\n", {"a": [1234.5], "b": [1.25]}),
        ('a,b\n"1,234.5",-Inf\n', {"a": [1234.5], "b": [-np.inf]}),
        ("m[0,0],m[0,1]\n1,2\n", {"m[0,0]": [1], "m[0,1]": [2]}),
    ],
)
def test_columns_for_chain_draw_weight_and_density_may_be_absent(tmp_path, text, expected):
    loaded = load(tmp_path, text)
    assert {name: loaded[name].values[0].tolist() for name in loaded.parameters} == expected
    assert loaded.arrays.weight is loaded.arrays.log_density is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n3\n", "line 3: it has 1 values.*truncated"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "line 2.*Decimal commas"),
        ("a,b\n1,2\n3,4\n5,\n", "line 4: in column 'b', the value is missing"),
        ("a,b\n1,2\n3,4\nTotal,6\n", "line 4: in column 'a', 'Total' is not a number"),
        ("mass,time\nGeV,s\n1,2\n", "line 2: either this or line 1"),
        ("a,b,c\n1,2\n3,4\n", "line 2: it has 2 values"),
        ("a;b\n1,5;2\n1.234;3\n", "line 3.*ambiguous"),
        ("a\tb\n1,234\t2\n", "line 2.*ambiguous"),
        ("1.5,2\n3,4\n", "line 1.*no header"),
        ("a,a\n1,2\n", "line 1: two columns are named 'a'"),
        ("a,,b\n1,2.5,3\n", "line 1: column 2 has no name"),
        ("a,Weight,weight\n1,2,3\n", "line 1: both"),
        ("a,weight\n1,2\n1,-2\n", "line 3: the weight is negative"),
        ("a,weight\n1,0\n", "all 0"),
        ("a,Chain\n1,2.5\n", "line 2: 'Chain' is not a whole number"),
        ("chain,draw,a\n0,0,1\n0,0,2\n", "line 3.*line 2"),
        ("chain,draw,weight\n0,0,1\n", "no parameter"),
        ("a,b\n", "no draws"),
        ("\n \n", "empty"),
        ("Dear all,\nplease find the draws attached.\n", "not a sample file"),
        (CLEAN + "0,80,1.5,x,1,1\n", "line 162"),
        (with_decimal_commas(";")(CLEAN) + "0;80;1.500;1;1;1\n", "line 162.*ambiguous"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, text, message):
    with pytest.raises(bat.FileFormatError, match=message):
        load(tmp_path, text)


@pytest.mark.parametrize("bad", ["x,y", "1,", "1", "1,2,3"])
def test_a_bad_first_row_is_never_taken_for_a_title(tmp_path, bad):
    with pytest.raises(bat.FileFormatError, match="line 2"):
        load(tmp_path, f"a,b\n{bad}\n" + "1.5,2.5\n" * 5)


def test_options_settle_what_is_ambiguous(tmp_path):
    assert load(tmp_path, "a\tb\n1,234\t2\n", decimal=",").mean()["a"] == 1.234
    assert load(tmp_path, "a\tb\n1,234\t2\n", decimal=".").mean()["a"] == 1234
    assert load(tmp_path, "масса,b\n1,2\n".encode("cp1251"), encoding="cp1251").parameters == ["масса", "b"]
    assert "Windows-1252" in load(tmp_path, "масса,b\n1,2\n".encode("cp1251")).summary()


def test_unequal_chains_are_padded_and_log_weights_understood(tmp_path):
    loaded = load(tmp_path, "chain,a,log_weight\n5,1,-1000\n9,2,-1000\n5,3,-1001\n")
    assert loaded["a"].values.tolist() == [[1, 3], [2, 2]]
    np.testing.assert_allclose(loaded.arrays.weight, [[1, np.exp(-1)], [1, 0]])


def test_our_dataframe_written_by_pandas(tmp_path):
    statistics = {"diverging": VALUES[:, :, 0] > 1, "energy": VALUES[:, :, 1]}
    samples = bat.Samples(
        EXPECTED.layout, EXPECTED.arrays.value, weight=VALUES[:, :, 2], statistics=statistics
    )
    loaded = load(tmp_path, samples.to_dataframe().to_csv())
    assert_same_draws(loaded, samples)
    np.testing.assert_array_equal(loaded.arrays.statistics["diverging"], statistics["diverging"])


def test_pandas_reads_our_file(tmp_path):
    own_text(tmp_path, EXPECTED)
    frame = pd.read_csv(tmp_path / "own.csv", comment="#", index_col=[0, 1])
    pd.testing.assert_frame_equal(frame, EXPECTED.to_dataframe(), rtol=1e-12, atol=0)


def test_no_cell_is_a_formula(tmp_path):
    names = ["=a+b", "+a", "-a", "@a", "x,=1", "y;=1"]
    samples = bat.Samples.from_arrays(np.ones((2, 6)), names, metadata={"title": "a,=1+1"})
    text = own_text(tmp_path, samples)
    assert not [
        cell for row in csv.reader(text.splitlines()) for cell in row if cell.startswith(tuple("=+-@"))
    ]
    assert load(tmp_path, re.sub("(?m)^#.*\n", "", text)).parameters == names


def test_our_file_with_rows_removed_keeps_its_doubts(tmp_path):
    samples = everything()
    loaded = load(tmp_path, re.sub("(?m)^[01],0,.*\n", "", own_text(tmp_path, samples)))
    np.testing.assert_array_equal(loaded.arrays.value, samples.arrays.value[:, 1:])
    assert loaded.layout == samples.layout
    assert "Burn-in did not finish." in loaded.verdict.doubts
    assert "changed" in loaded.summary()


@pytest.mark.parametrize("text", ["Run 17\n\na b\n1 2\n3 4\n", "Run,17\n\na,b\n1,2\n3,4\n"])
def test_a_title_that_looks_like_half_a_row(tmp_path, text):
    (tmp_path / "fit.csv").write_text(text)
    samples = bat.load(tmp_path / "fit.csv")
    assert (samples.parameters, samples.arrays.value.tolist()) == (["a", "b"], [[[1, 2], [3, 4]]])
