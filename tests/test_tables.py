import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from deap_ahx import tables
from deap_ahx.tables import read_table

EXPECTED = [[0.5, -1.25], [0.001, 20]]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "front.txt"

    def read(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return read_table(path)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "0.5 -1.25 \n1.0E-3 20.0 \n",
        "  0.5\t-1.25\t\r\n\r\n  1e-3\t20\t\r\n",
        "0.5, -1.25\r.001, +20",
        "f1;f2\n0,5;-1,25\n0,001;20\n;\n",
        "0,5\t\N{MINUS SIGN}1,25\n1,0e-3\t20",
        "0,5 -1,25\n0,001 20",
        '"cost, €","mass"\n"0,5","-1,25"\n"0,001","20"',
        "Front of run 3, 2016\n\n# made by hand\nf1,f2\n0.5,-1.25 # best\n% more\n0.001,20\n",
        "sep=;\nf1;f2\n0.5;-1.25\n0.001;20",
        ",f1,f2\n0,0.5,-1.25\n1,0.001,20",
        "run,solver,f1,f2,note\na,mine,0.5,-1.25,checked\nb,mine,0.001,20,",
        "Objective 1,Objective 2\n0.5,-1.25\n0.001,20",
        "x1,F2,F1\n7,-1.25,0.5\n8,20,0.001",
    ],
)
def test_forms(read, text):
    assert read(text).columns(["f1", "f2"], "objectives").tolist() == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(read, encoding):
    table = read("Größe;Maß\r\n0,5;-1,25\r\n0,001;20\r\n", encoding)
    assert table.header == ["Größe", "Maß"] and table.numbers([0, 1]).tolist() == EXPECTED


@given(
    rows=st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 3), min_size=1, max_size=5),
    separator=st.sampled_from([",", ";", "\t", " ", ", ", "   "]),
)
def test_any_numbers_come_back_exactly(read, rows, separator):
    assert np.array_equal(read("\n".join(separator.join(map(repr, row)) for row in rows)).numbers([0, 1, 2]), rows)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3\n", "line 2: 1 values"),
        ("f1,f2\n1,2\n3,abc\n", "line 3: 'abc'"),
        ("0.5,abc\n1,2\n", "line 1: 'abc'"),
        ("1,abc\n1,2\n", "line 1: 'abc'"),
        ("0.5 0.25 0.1x\n1 2 3\n", "line 1: '0.1x'"),
        ("f1,f2\n0.5,\n1,2\n", "line 2: ''"),
        ("1,2\n#N/A,3\n", "line 2: '#N/A'"),
        ("1 2\n\nnan 3\n", "line 3: 'nan'"),
        ("1,234;5\n2,500;6", "line 1: .* decimals or thousands"),
        ("0.5;1\n0,5;2", "line 2: .* decimals or thousands"),
        ("1.234,5;2\n", "line 1: '1.234,5'"),
        ("just words\n", "no rows"),
        ("", "no rows"),
        ("PK\x03\x04\0\0 a spreadsheet, zipped", "not a text file"),
    ],
)
def test_broken_files_name_their_line(read, text, message):
    with pytest.raises(ValueError, match=message):
        table = read(text)
        table.numbers(range(table.width))


@pytest.mark.parametrize(("text", "message"), [("0,5,1,25\n", "4 columns"), ("f1,f2,f3\n1,2,3", "column f3")])
def test_columns_that_do_not_fit_the_problem(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text).columns(["f1", "f2"], "objectives")


def test_an_oversized_file_is_refused_unread(tmp_path):
    with open(tmp_path / "huge", "wb") as file:
        file.truncate(tables.MOST_BYTES + 1)
    with pytest.raises(ValueError, match="larger than 50 MB"):
        read_table(tmp_path / "huge")
