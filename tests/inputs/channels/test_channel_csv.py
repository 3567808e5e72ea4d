import io

import numpy as np
import pandas as pd
import pytest

from netsim.errors import InputError
from netsim.inputs.channels.reader import read_channels

H = np.array([[1.5 - 2j, -0.25 + 0.5j], [3e-6 + 4.5j, -7.5 - 1e3j]])
CELLS = "1.5-2i,-0.25+0.5i\n3e-6+4.5i,-7.5-1e3i\n"
PAIRS = "1.5,-2,-0.25,0.5\n3e-6,4.5,-7.5,-1e3\n"
BLOCKS = "1.5,-0.25,-2,0.5\n3e-6,-7.5,4.5,-1e3\n"


def before(text, *cells):
    return "".join(f"{cell},{line}\n" for cell, line in zip(cells, text.splitlines(), strict=True))


def savetxt(array, **options):
    text = io.StringIO()
    np.savetxt(text, array, **options)
    return text.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        path, warnings = tmp_path / "h.csv", []
        path.write_bytes(text.encode(encoding))
        options = {"axes": ("devices", "antennas"), "on_nan": "error"} | options
        fixed = dict.fromkeys(["variable", "devices", "antennas"])
        result = read_channels(path, normalize="none", warn=warnings.append, **fixed, **options)
        return result.matrices[0], " ".join(warnings)

    return read


@pytest.mark.parametrize(
    "text",
    [
        CELLS,
        CELLS.replace("i", "j").upper(),
        CELLS.replace("i", "im"),
        CELLS.replace("i", "*I"),
        CELLS.replace("-", "−"),
        CELLS.replace("e", "D"),
        CELLS.replace(",", "\t"),
        CELLS.replace(",", ",\t"),
        CELLS.replace("\n", "\r\n"),
        CELLS.replace(",", ";").replace(".", ","),
        "sep=|\n" + CELLS.replace(",", "|"),
        '"1,5-2i","-0,25+0,5i"\n"3e-6+4,5i","-7,5-1e3i"\n',
        "1.5 - 2i   -0.25 + 0.5i\n3e-6 + 4.5i   -7.5 - 1e3i\n",
        "(1.5+-2j), -0.25+j0.5\n(3e-6+4.5j), -7.5-j1e3\n",
        "2024 campaign\n\na,b\n" + CELLS,
        "# 9+9i,1+1i\n" + CELLS,
        "# 9.5,1.5\n" + CELLS,
        before(CELLS, "north", "south"),
        '"V1","V2"\n' + before(CELLS, '"1"', '"2"'),
        "h2,h1\n-0.25+0.5i,1.5-2i\n-7.5-1e3i,3e-6+4.5i\n",
        savetxt(H),
        savetxt(H, delimiter=","),
        pd.DataFrame(H).to_csv(),
        pd.DataFrame(H, index=[7, 9]).rename_axis("device").to_csv(),
        "re0,im0,re1,im1\n" + PAIRS,
        "re,im,re,im\n" + PAIRS,
        "r,r,i,i\n" + BLOCKS,
        "I,Q,I,Q\n" + PAIRS,
        "0_real,0_imag,1_real,1_imag\n" + PAIRS,
        "Re(h1),Re(h2),Im(h1),Im(h2)\n" + BLOCKS,
        "user,hRe1,hIm1,hRe2,hIm2\n" + before(PAIRS, 101, 205),
        "im1,re1,im0,re0\n0.5,-0.25,-2,1.5\n-1e3,-7.5,4.5,3e-6\n",
        "re0;im0;re1;im1\n1,5;-2;-0,25;0,5\n3.0e-6;4,5;-7,5;-1e3\n",
        savetxt(H.view(float), delimiter=",", header="re0,im0,re1,im1"),
    ],
)
def test_an_ordinary_file_is_read_without_a_word(read, text):
    matrix, warnings = read(text)
    np.testing.assert_array_equal(matrix, H)
    assert not warnings


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings(read, encoding):
    np.testing.assert_array_equal(read("é1,é2\n" + CELLS, encoding)[0], H)


@pytest.mark.parametrize(("text", "columns"), [(PAIRS, "interleaved"), (BLOCKS, "blocks")])
def test_plain_columns_pair_as_declared(read, text, columns):
    np.testing.assert_array_equal(read(text, columns=columns)[0], H)


def test_real_columns(read):
    matrix, warnings = read("1.5,2\n3,4.5\n", columns="real")
    assert (matrix.tolist(), warnings) == ([[1.5, 2], [3, 4.5]], "")


def test_one_clear_decimal_comma_settles_the_others(read):
    assert read("1,234;0,5;2.5e-6\n", columns="real")[0].tolist() == [[1.234, 0.5, 2.5e-6]]


def test_a_spreadsheet_leaves_out_zeros_and_ones(read):
    assert read("i,2-i\n3,-i\n")[0].tolist() == [[1j, 2 - 1j], [3, -1j]]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (pd.DataFrame(H).to_csv(index=False), "read as a header"),
        (pd.DataFrame(H).to_csv(header=False), "read as labels"),
        (CELLS + ",\n", "rows of empty cells"),
        (CELLS.replace("\n", ",\n"), "empty columns"),
        (CELLS.replace("\n", "\n\n"), "across the gaps"),
        ("x,h1,h2\n" + before(CELLS, 0.5, 9.5), "column 1 ('x') has no complex cell"),
        ("x,re0,im0,re1,im1\n" + before(PAIRS, 0.5, 9.5), "column 1 ('x') is left out"),
    ],
)
def test_numbers_and_gaps_are_left_out_only_with_a_warning(read, text, warning):
    matrix, warnings = read(text)
    np.testing.assert_array_equal(matrix, H)
    assert warning in warnings


@pytest.mark.parametrize(
    ("text", "warning"),
    [("3,8\n" + CELLS, "is read as channels"), (before(CELLS, 101, 205), "no complex cell")],
)
def test_what_may_be_labels_is_kept_only_with_a_warning(read, text, warning):
    assert warning in read(text)[1]


def test_pandas_labels_among_whole_numbers(read):
    text = pd.DataFrame([[5, -3], [2, 7]]).to_csv()
    assert read(text, columns="interleaved")[0].tolist() == [[5 - 3j], [2 + 7j]]


def test_a_named_last_column_without_values_is_a_missing_device(read):
    text = pd.DataFrame(H).assign(last=np.nan).set_axis(range(3), axis=1).to_csv()
    matrix, warnings = read(text, axes=("antennas", "devices"), on_nan="drop")
    np.testing.assert_array_equal(matrix, H.T)
    assert "device 2" in warnings


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        (PAIRS, "auto", "interleaved .* blocks .* real"),
        (before(PAIRS, 101, 205), "interleaved", "cannot all be paired"),
        (CELLS, "blocks", "Remove channel.columns"),
        ("re0,im0,re1,im1\n" + PAIRS, "blocks", "does not pair the columns as blocks"),
        ("re0,im0,re1,im2\n" + PAIRS, "auto", "no partner"),
        ("re0,im0,re1\n" + PAIRS, "auto", "holds fractions"),
        ("mag0,phase0,mag1,phase1\n" + PAIRS, "interleaved", "magnitude or a phase"),
        ("device,antenna,re,im\n0,0,1.5,2\n0,0,3.5,4\n", "auto", "2 rows have device 0, antenna 0"),
        (before(CELLS, "a", "Total"), "auto", "h.csv:2: this row sums"),
        (PAIRS.replace("-0.25", "(0.25)"), "interleaved", r"h.csv:1: '\(0.25\)' in column 3"),
        (CELLS.replace("1.5-2i", "1.5-2k"), "auto", "h.csv:1: '1.5-2k' in column 1"),
        ("1.5-2k\n1+1i\n", "auto", "h.csv:1: '1.5-2k'"),
        ("1,5-2,5i\n2,5+1,5i\n", "auto", "not a number"),
        (CELLS + "1+1i\n", "auto", "h.csv:3: line 1 has 2 cells"),
        ("1,234;2,500\n", "interleaved", "thousands"),
        ("1,234;0.5\n", "interleaved", "thousands"),
        ("1.234;0,5\n", "interleaved", "thousands"),
        (PAIRS.replace("4.5", "#DIV/0!"), "interleaved", "missing value at device 1, antenna 0"),
        ("#N/A,#N/A\n" + CELLS, "auto", "missing value at device 0"),
        (CELLS + "NaN+NaNi,1i\n", "auto", "missing value at device 2"),
        (CELLS + "1i,-Inf+0i\n", "auto", "infinity at device 2, antenna 1"),
        ("re,im\n", "auto", "no rows of numbers"),
        ("", "auto", "no rows of numbers"),
    ],
)
def test_a_doubtful_file_is_refused(read, text, columns, message):
    with pytest.raises(InputError, match=message):
        read(text, columns=columns)
