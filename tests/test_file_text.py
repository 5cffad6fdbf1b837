# SPDX-License-Identifier: GPL-3.0-or-later
"""lcgnet.files: tables of numbers as people save them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from lcgnet.files import _text_lines, load_channels, load_samples

H = np.array([[1.5 - 2j, -0.25 + 1e-3j], [3, 0.5j], [-1 - 1j, 2 + 4j]], "c8")
PLAIN = "1.5-2i,-0.25+1e-3i\n3,0.5i\n-1-1i,2+4i\n"
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")

TABLES = {
    "plain": PLAIN,
    "matlab's +-": PLAIN.replace("-2i", "+-2i").replace("-1i", "+-1i"),
    "numpy": " (1.5-2j)  (-0.25+1e-3j)\n (3+0j)  (0+0.5j)\n (-1-1j)  (2+4j)\n",
    "matlab's display": "  1.5 - 2i  -0.25 + 1E-03i\n  3 + 0i   0 + 0.5i\n -1 - 1i   2 + 4i",
    "spaced": "1.5 - 2i, -0.25 + 1e-3i\n3, 0.5i\n-1 - 1i, 2 + 4i\n",
    "windows": "\r\n" + PLAIN.replace("\n", "\r\n\r\n") + ",\r\n",
    "old mac": PLAIN.replace("\n", "\r"),
    "semicolons": PLAIN.replace(",", ";"),
    "decimal commas": "sep=;\n" + EUROPEAN,
    "tabs": EUROPEAN.replace(";", "\t"),
    "quoted commas": '"' + EUROPEAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
    "trailing delimiters": PLAIN.replace("\n", ",\n"),
    "typographic minus": PLAIN.replace("-", "−"),
    "comments": "# H\n% run 3\n" + PLAIN,
    "title and header": "Messung für 2 Nutzer\nuser 1,user 2\n" + PLAIN,
    "pandas": ",0,1\n0,1.5-2j,-0.25+1e-3j\n1,3,0.5j\n2,-1-1j,2+4j\n",
    "pandas without labels": "0,1\n" + PLAIN,
    "alternating parts": "h1_re,h1_im,h2_re,h2_im\n1.5,-2,-.25,1e-3\n3,0,0,.5\n-1,-1,2,4\n",
    "units": "I0,Q0,I1,Q1\nV,V,V,V\n1.5,-2,-.25,1e-3\n3,0,0,.5\n-1,-1,2,4\n",
    "halves": "Re 1;Re 2;Im 1;Im 2\n1,5;-0,25;-2;1e-3\n3;0;0;0,5\n-1;2;-1;4\n",
}


@pytest.mark.parametrize("style", TABLES)
def test_each_style_gives_the_same_matrix(tmp_path, style):
    (tmp_path / "h.csv").write_bytes(TABLES[style].encode())
    np.testing.assert_array_equal(load_channels(tmp_path / "h.csv"), [H])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("name", ["h.csv", "h.dat"])
def test_each_encoding_gives_the_same_matrix(tmp_path, encoding, name):
    (tmp_path / name).write_bytes(TABLES["title and header"].encode(encoding))
    np.testing.assert_array_equal(load_channels(tmp_path / name), [H])


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (PLAIN.replace("0.5i", "n/a"), "line 2, column 2 is 'n/a'"),
        (PLAIN.replace("1.5-2i", "#NUM!"), "line 1, column 1 is '#NUM!'"),
        (PLAIN.replace("1.5-2i", ""), "line 1, column 1 is ''"),
        (PLAIN.replace("3,", ","), "line 2, column 1 is ''"),
        (PLAIN.replace("3,", ""), "line 2 has 1 values, and line 1 has 2"),
        (PLAIN.replace("2+4i", "2+"), "line 3, column 2"),
        ("1,234;0.5i\n1;2\n", "one decimal mark"),
        ("1.5,(2)\n3,4\n", r"column 2 is '\(2\)'"),
        ("time,re,im\n0,1,2\n1,3,4\n2,5,6\n", "pairs 2 columns .* but it has 3"),
        ("\n\n", "no numbers"),
        ("antenna,user\n", "no rows of numbers"),
    ],
)
def test_a_bad_table_names_the_place(tmp_path, text, reason):
    (tmp_path / "h.csv").write_text(text)
    with pytest.raises(ValueError, match=reason):
        load_channels(tmp_path / "h.csv")


@given(
    h=arrays("c8", (3, 2), elements=st.complex_numbers(width=64, allow_nan=False)),
    delimiter=st.sampled_from(",; \t"),
)
def test_what_numpy_writes_reads_back_exactly(tmp_path_factory, h, delimiter):
    path = tmp_path_factory.mktemp("text") / "h.txt"
    np.savetxt(path, h, delimiter=delimiter)
    np.testing.assert_array_equal(load_channels(path), [h])


@pytest.mark.filterwarnings("ignore:.*read as real")
@given(st.text('0123456789.,;+-eij() \t\n"#\0|', max_size=30))
def test_any_text_is_read_or_refused_with_a_reason(tmp_path_factory, text):
    path = tmp_path_factory.mktemp("text") / "h.csv"
    path.write_text(text)
    try:
        assert load_channels(path).size
    except ValueError as error:
        assert "damaged" not in str(error)


def test_a_value_beyond_single_precision_is_refused(tmp_path):
    (tmp_path / "h.csv").write_text("1+1i\n1e39+1i\n")
    with pytest.raises(ValueError, match="beyond single precision"):
        load_channels(tmp_path / "h.csv")


@pytest.mark.parametrize("separator", [",", "; ", "\t", "  ", '","'])
@pytest.mark.parametrize("cell", ["{0.real}{0.imag:+}i", "{0.real} + {0.imag}j"])
@pytest.mark.parametrize("header", [False, True])
def test_long_lines_are_read_in_pieces(tmp_path, monkeypatch, separator, cell, header):
    monkeypatch.setattr(_text_lines, "PIECE", 97)
    table = np.random.default_rng(0).uniform(0, 9, (3, 200, 2)).round(3) @ [1, 1j]
    quote = '"' * ('"' in separator)
    rows = [map(str, range(200))] * header + [map(cell.format, row) for row in table]
    text = "\n".join(quote + separator.join(row) + quote for row in rows)
    (tmp_path / "y.csv").write_text(text.replace(".", ",") if quote else text)
    np.testing.assert_array_equal(load_samples(tmp_path / "y.csv"), table.T)


def test_a_table_may_turn_complex_after_many_real_rows(tmp_path):
    (tmp_path / "y.csv").write_text("0.5,2\n" * 9000 + "1i,3\n")
    np.testing.assert_array_equal(load_samples(tmp_path / "y.csv"), [[0.5, 2]] * 9000 + [[1j, 3]])


@given(st.lists(st.sampled_from([*"12.e+-ij()", "1.5"]), min_size=1, max_size=7).map("".join))
def test_the_quick_parser_takes_only_what_the_full_one_does(cell):
    from lcgnet.files._text import _match, _plain_numbers

    assert _plain_numbers(f"1j\n{cell}") is None or _match(cell)
