import codecs
import io
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from momdist.errors import DataError, UsageError
from momdist.sources import text_lines
from momdist.sources.batch import MAX_LINE_BYTES, OPENING_ROWS
from momdist.sources.tables.text import fast_path, reader

PLAIN = "x,weight\n1.5,-0.001\n20.25,3\n"
SPELLINGS = {
    "plain": PLAIN,
    "semicolons and decimal commas": "x;weight\n1,5;-0,001\n20,25;3\n",
    "tabs and decimal commas": "x\tweight\n1,5\t-0,001\n20,25\t3\n",
    "spaces and decimal commas": "x weight\n1,5 -0,001\n20,25 3\n",
    "quoted decimal commas": 'x,weight\n"1,5","-0,001"\n"20,25",3\n',
    "aligned": "     x    weight \n   1.5\t -0.001  \n 20.25         3\n",
    "spaces after commas": "x, weight\n1.5, -0.001\n20.25, 3\n",
    "bars and a rule": "| x | weight |\n|---|---|\n| 1.5 | -0.001 |\n| 20.25 | 3 |\n",
    "all quoted": '"x","weight"\n"1.5","-0.001"\n"20.25","3"\n',
    "pandas index": ",x,weight\n0,1.5,-0.001\n1,20.25,3\n",
    "trailing separators": "x,weight\n1.5,-0.001,\n20.25,3,\n",
    "empty rows": "\n;;\nx;weight;\n1.5;-0.001;\n;;\n\n20.25;3;\n;;\n",
    "titles": "Run 5, at 13 TeV\nNLO events\n\n" + PLAIN,
    "a count as title": "2\n" + PLAIN,
    "a units row": "x,weight\nGeV,pb\n1.5,-0.001\n20.25,3\n",
    "hash header": "# my run\n# x weight\n# in GeV\n1.5 -0.001\n! note\n20.25 3 # last\n",
    "labelled header": "% columns: x, weight\n1.5 -0.001\n20.25 3\n",
    "savetxt header": "# x weight\n1.5,-0.001\n20.25,3\n",
    "blanks in the header alone": "x weight\n1.5, -0.001\n20.25, 3\n",
    "commas in the header alone": "x, weight\n1.5 -0.001\n20.25 3\n",
    "a title of as many words": "Event weight\n" + PLAIN,
    "Fortran": " x weight\n 1.5D+00 -1.0d-03\n 0.2025+002 +3.\n",
    "a cell of two lines": 'x,note,weight\n1.5,"a, ""b""\n# c",-0.001\n20.25,d,3\n',
    "minus sign": PLAIN.replace("-", "\N{MINUS SIGN}"),
    "CRLF": PLAIN.replace("\n", "\r\n"),
    "CR": PLAIN.replace("\n", "\r"),
    "DOS end of file": PLAIN + "\x1a",
    "BOM": codecs.BOM_UTF8 + PLAIN.encode(),
    "UTF-16": PLAIN.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without BOM": PLAIN.encode("utf-16-be"),
    "UTF-32": PLAIN.encode("utf-32"),
    "a Latin-1 title": ("# Zürich\n" + PLAIN).encode("latin-1"),
}
LONG = "id,x,weight\n" + "".join(f"{i},{i}.5,1.25\n" for i in range(3000))


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_of_one_table(read_bytes, name):
    table = read_bytes(SPELLINGS[name], ["x", "weight"])
    assert (table["x"], table["weight"]) == ([1.5, 20.25], [-0.001, 3.0])
    assert table.ending.warnings == ()


@pytest.mark.parametrize("separator", [",", ";", "\t", "   "])
def test_savetxt_round_trips_exactly_through_the_fast_path(read_bytes, monkeypatch, separator):
    rng = np.random.default_rng(1)
    values = rng.normal(size=(3000, 2)) * 10.0 ** rng.integers(-300, 300, (3000, 2))
    file = io.BytesIO()
    np.savetxt(file, values, delimiter=separator, header="x weight")
    with mock.patch.object(
        reader.TextSource, "_split", autospec=True, side_effect=reader.TextSource._split
    ) as slow:
        table = read_bytes(file.getvalue())
    assert slow.call_count == 1
    assert np.array_equal(np.transpose([table["x"], table["weight"]]), values)
    assert np.concatenate([b.lines for b in table.batches]).tolist() == list(range(2, 3002))


def test_fortran_exponent_without_a_letter(read_bytes):
    assert read_bytes("x weight\n0.1234-100 -0.5+101\n")["weight"] == [-0.5e101]
    assert read_bytes("x weight\n0.1234-100 -0.5+101\n")["x"] == [0.1234e-100]


def test_types(read_bytes):
    big = 2**62 + 1
    table = read_bytes(f"id,hash,part,ok,Weight\n{big},{2**64 - 1},R,True,1\n7,5,S,false,0.5\n")
    assert table["id"] == [big, 7]
    assert table["hash"] == [str(2**64 - 1), "5"]
    assert table["part"] == ["R", "S"]
    assert table["ok"] == [True, False]
    assert table.dtypes("Weight") == {np.dtype(float)}
    assert (table.contents.weight, table.contents.group) == ("Weight", None)


@pytest.mark.parametrize("block_bytes", [100, 4097, 1 << 21])
def test_integers_become_floats_at_the_first_fraction(read_bytes, monkeypatch, block_bytes):
    monkeypatch.setattr(text_lines, "BLOCK_BYTES", block_bytes)
    table = read_bytes("x weight\r\n" + "1 2\r\n" * 1500 + "0.5 2\r\n" + "1 2\r\n" * 100)
    assert [type(x) for x in table["x"]] == [int] * 1500 + [float] * 101
    assert table["x"][1499:1502] == [1, 0.5, 1]
    assert table.dtypes("weight") == {np.dtype(np.int64)}


def test_opening_rows_carry_every_column_and_unread_cells_may_be_bad(read_bytes):
    table = read_bytes(LONG.replace("\n7,7.5,", "\n7,,").replace("2000.5", "****"), ["weight"])
    assert table.batches[0].rows >= OPENING_ROWS
    assert set(table.batches[0].columns) == {"id", "x", "weight"}
    assert table["weight"] == [1.25] * 3000


@pytest.mark.parametrize("row", [0, 5, 2500])
@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ("*****,1.25", "too wide for its format"),
        (",1.25", "'x' is empty"),
        ("n/a,1.25", "not a number"),
        ("0x10,1.25", "not a number"),
        ("1_0,1.25", "not a number"),
        ('"1,5",1.25', "decimal"),
        ("1.5", "2 cells for 3 columns"),
        ("1,5,1.25", "4 cells for 3 columns"),
        ("1.5,\0", "zero bytes"),
    ],
)
def test_a_bad_row_is_refused_with_its_line(read_bytes, row, cells, cause):
    content = LONG.replace(f"\n{row},{row}.5,1.25", f"\n{row},{cells}")
    if "\0" in cells and row < 100:
        cause = "no format"
    with pytest.raises(DataError, match=cause) as error:
        read_bytes(content)
    assert cause == "no format" or f"line {row + 2}" in str(error.value)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (PLAIN + "#N/A,1\n", "line 4: column 'x' holds '#N/A'"),
        (PLAIN + PLAIN, "line 4: column 'x' repeats the header"),
        ("1.5 2\n3.5 4\n", "line 1: no header .* column_names"),
        ("x,weight\n1,5,2,5\n3,5,4,5\n", "line 2"),
        ("x,x,weight\n1,2,3\n", "2 columns are named 'x'"),
        ("x\tweight\n1\t1,250\n2\t3,500\n", "line 2: .* Set decimal = ','"),
        (PLAIN + "7.5", "line 4 has 1 cells .* cut off"),
        ("x weight\n" + "1.0 2.50E-03\n" * 6 + "1.0 2.50E-0", "line 8: .*cut off inside"),
        (PLAIN + '1,"2', "line 4: the file ends inside a quoted cell"),
        (PLAIN.encode("utf-16")[:-1], "cut off or is not utf-16"),
        ("part,weight\nZü,1\n".encode("latin-1"), "line 2: .*Set encoding"),
        ("\n\n", "neither a header nor rows"),
        (PLAIN + "1" * (MAX_LINE_BYTES + 1), "line 4 is longer than the limit"),
        ("1," * 20_000 + "1\n", "limit of 10000 columns"),
        ("# n_trials = 5,000\n" + PLAIN, "line 1: n_trials is '5,000'"),
        ("# n_trials = 5 000\n" + PLAIN, "line 1: n_trials is '5 000'"),
        ("# n_trials = 2.5\n" + PLAIN, "whole number"),
        (PLAIN + "# n_trials =", "line 4: n_trials is ''"),
        ("# n_trials = 5\n" + PLAIN + "# n_trials = 6\n", "line 5: n_trials is 6, and line 1"),
        ("# n_trials = 5\n# x weight\n1 2\n" * 2, "line 4: .*joined"),
    ],
    ids=lambda value: repr(value[:30]),
)
def test_refusals(read_bytes, content, cause):
    with pytest.raises(DataError, match=cause):
        read_bytes(content)


@pytest.mark.parametrize("table", ["id,x,weight\n1,2,3\n2,2,3\n", LONG], ids=["short", "long"])
def test_a_row_of_totals_is_not_counted_as_an_event(read_bytes, table):
    with pytest.raises(DataError, match="row of totals"):
        read_bytes(table + "Total,4,6\n", ["x", "weight"])


@pytest.mark.parametrize(
    "content",
    [
        "# n_trials = 5000\n# seed = 7\n# cpu_seconds = 1.5\n" + LONG,
        LONG + "#n_trials=5.0D+03,seed=7, cpu_seconds: 1.5\n",
        "n_trials = 5000\n" + PLAIN + " # n_trials =       5000\nseed = 7\n# cpu_seconds 1.5\n",
    ],
    ids=["above", "below", "both"],
)
def test_statements(read_bytes, content):
    ending = read_bytes(content).ending
    assert (ending.trials, ending.seed, ending.cpu_seconds) == (5000, "7", 1.5)


@pytest.mark.parametrize(
    "header", ["x,weight", "x, weight", "x;weight", "# x weight", "# x,weight", "Title\nx\tweight"]
)
def test_a_header_alone_is_a_shard(read_bytes, header):
    table = read_bytes(f"# n_trials = 9\n{header}\n")
    assert (table.contents.columns, table.batches, table.ending.trials) == (("x", "weight"), [], 9)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (PLAIN.strip(), "no line end"),
        (PLAIN + "# n_trials = 50", "no line end"),
        (PLAIN + "#7,1.5\n", "look like rows"),
    ],
)
def test_doubts_are_warnings(read_bytes, content, warning):
    table = read_bytes(content)
    assert table["x"] == [1.5, 20.25]
    assert warning in table.ending.warnings[0]


def test_options(read_bytes):
    names = ("x", "weight")
    assert read_bytes("My events\n1.5 2\n3.5 4\n", column_names=names)["x"] == [1.5, 3.5]
    assert read_bytes("a,b\n1,2\n", column_names=names)["weight"] == [2]
    assert read_bytes("# n_trials = 3\n", column_names=names).batches == []
    assert read_bytes("x:weight\n1:2\n", separator=":")["weight"] == [2]
    assert read_bytes("x\tweight\n1\t1,250\n", decimal=",")["weight"] == [1.25]
    assert read_bytes("p,weight\nZü,1\n".encode("cp1252"), encoding="cp1252")["p"] == ["Zü"]
    with pytest.raises(DataError, match="line 1 has 3 columns, and column_names has 2"):
        read_bytes("1 2 3\n", column_names=names)
    with pytest.raises(DataError, match="line 1"):
        read_bytes("1.5\n1.5 2\n3.5 4\n", column_names=names)
    for wrong in ({"separator": "ab"}, {"decimal": ";"}, {"encoding": "zip"}):
        with pytest.raises(UsageError):
            read_bytes(PLAIN, **wrong)


def outcome(read_bytes, content, columns):
    try:
        table = read_bytes(content, columns)
    except DataError as error:
        assert error.__cause__ is None, "the parser crashed"
        return "refused"
    return repr([table[name] for name in columns or table.contents.columns]), table.ending


odd_cells = st.text('0123456789.,+-eEdDxnaif()" \t#*R=/', max_size=6) | st.sampled_from(
    ["nan", "-inf", "Infinity", "1.0D-03", "0.1-100", "+5", "007", '"1"', " 2 ", "9" * 19, "1e999"]
)


@settings(max_examples=300)
@given(
    cells=st.lists(st.tuples(st.integers(0, 2), odd_cells), max_size=2),
    separator=st.sampled_from([",", ";", "\t", " "]),
    columns=st.sampled_from([("id", "part", "weight"), ("id", "weight"), ("weight",)]),
    block_bytes=st.sampled_from([64, 1 << 21]),
)
def test_fast_and_careful_readings_agree(read_bytes, cells, separator, columns, block_bytes):
    rows = [["id", "part", "weight"]] + [[str(i), "R", "0.5"] for i in range(20)]
    for row, (position, cell) in enumerate(cells, start=15):
        rows[row][position] = cell
    content = "".join(separator.join(row) + "\n" for row in rows)
    with (
        mock.patch.object(reader, "OPENING_ROWS", 2),
        mock.patch.object(reader.table, "SAMPLE_ROWS", 4),
    ):
        with mock.patch.object(text_lines, "BLOCK_BYTES", block_bytes):
            fast = outcome(read_bytes, content, columns)
        with mock.patch.object(fast_path, "read_block", return_value=None):
            assert fast == outcome(read_bytes, content, columns)


@settings(max_examples=400)
@given(
    name=st.sampled_from(sorted(SPELLINGS)),
    edits=st.lists(
        st.tuples(
            st.integers(0, 70), st.integers(0, 4), st.binary(max_size=3) | odd_cells.map(str.encode)
        )
    ),
)
def test_damaged_tables_never_crash_the_parser(read_bytes, name, edits):
    content = SPELLINGS[name]
    content = bytearray(content.encode() if isinstance(content, str) else content)
    for start, length, replacement in edits:
        content[start : start + length] = replacement
    assert outcome(read_bytes, bytes(content), None)


@pytest.mark.parametrize(
    ("head", "names"),
    [
        ("# pT [GeV]  weight [pb]", ("pT [GeV]", "weight [pb]")),
        ("pT (GeV) Weight", ("pT (GeV)", "Weight")),
        ("# pt w\n# GeV pb", ("pt", "w")),
        ("pt w\nGeV pb", ("pt", "w")),
        ("# Event weight\npt w", ("pt", "w")),
    ],
)
def test_units_and_titles_are_no_columns(read_bytes, head, names):
    table = read_bytes(f"{head}\n1.5 2\n2.5 4\n")
    assert table.contents.columns == names
    assert table.contents.weight == ("weight" if names[1] == "w" else names[1])
    assert table[names[1]] == [2, 4]


@pytest.mark.parametrize("rows", [3, 3000])
@pytest.mark.parametrize("last", ["n_trials 5000", " N_TRIALS:   5000", "cpu_seconds 5000"])
def test_statement_as_fortran_prints_it_is_no_row(read_bytes, last, rows):
    table = read_bytes("label weight\n" + "a 1.5\n" * rows + last + "\n", ["weight"])
    assert table["weight"] == [1.5] * rows
    assert 5000 in (table.ending.trials, table.ending.cpu_seconds)


@pytest.mark.parametrize(
    ("content", "name"),
    [("# NTrials = 30\n" + PLAIN, "NTrials"), ("weight,n_trials\n1.5,30\n", "n_trials")],
)
def test_what_may_be_meant_as_the_trials_is_noticed(read_bytes, content, name):
    ending = read_bytes(content).ending
    assert (ending.trials, ending.unread_count) == (None, name)


@pytest.mark.parametrize("gap", ["\n", " \t\n\n", "# iteration 12\n", "! a\n\n// b\n"])
def test_blank_lines_and_comments_leave_the_rows_to_the_fast_path(read_bytes, monkeypatch, gap):
    monkeypatch.setattr(text_lines, "BLOCK_BYTES", 4096)
    count, step = 20_000, 1 + gap.count("\n")
    text = "x weight\n" + "".join(f"{n}.5 2\n{gap}" for n in range(count)) + "# n_trials = 30000\n"
    careful = mock.Mock(wraps=reader.syntax.split)
    monkeypatch.setattr(reader.syntax, "split", careful)
    table = read_bytes(text)
    assert table["x"] == [n + 0.5 for n in range(count)]
    lines = np.concatenate([batch.lines for batch in table.batches])
    assert lines.tolist() == list(range(2, 2 + step * count, step))
    assert table.ending.trials == 30_000
    assert careful.call_count < count / 2
    with pytest.raises(DataError, match=f"line {2 + step * 19_000}: column 'x'"):
        read_bytes(text.replace("19000.5", "1900O.5"))


def test_what_looks_like_a_gap_inside_a_quoted_cell_is_text(read_bytes, monkeypatch):
    monkeypatch.setattr(text_lines, "BLOCK_BYTES", 4096)
    table = read_bytes("x,note\n" + "1,a\n" * 3000 + '2,"b\n\n# c\nd"\n' + "3,e\n" * 3000)
    assert table["note"][2999:3002] == ["a", "b\n\n# c\nd", "e"]
