"""A long file gives what it gives when every line is split into cells."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from netsim.errors import InputError
from netsim.inputs.channels import csv_bulk
from netsim.inputs.channels.csv_file import read_csv

VALUES = np.random.default_rng(0).normal(size=(80, 4)).round(5)
FORMS = {  # the header, a row, and the delimiter
    "cells": ("", "{1}{2:+}i,{3}{4:+}i", ","),
    "numpy": ("", " ({1}{2:+}j)  ({3}{4:+}j)", "  "),
    "pandas": (",0,1\n", "{0},({1}{2:+}j),({3}{4:+}j)", ","),
    "counted": ("", "{0}\t{1}{2:+}i\t{3}{4:+}i\t", "\t"),
    "pairs": ("id,re0,im0,re1,im1\n", "{0},{1},{2},{3},{4}", ","),
    "named": ("name,re0,im0,re1,im1\n", '"unit {0}",{1},{2},{3},{4}', ","),
    "commas": ("re0;im0;re1;im1\n", "{1};{2};{3};{4}", ";"),
}
CELLS = ["", "NA", "nan", "-inf", "x", "(1.5)", "1++2i", "1+-2j", "1_0", "1d3", "2i", "7", "1.234"]
CELLS += ["1,5", "# 1", "Total", '"', '"2"', "1 + 2i", "−1", "\n", "1\n\n", "unit 3", "0x1", "i"]


def text(form, edits=()):
    header, row, delimiter = FORMS[form]
    lines = [row.format(index, *values) for index, values in enumerate(VALUES)]
    lines = [line.replace(".", ",") for line in lines] if form == "commas" else lines
    for line, column, cell in edits:
        cells = lines[line].split(delimiter)
        cells[column % len(cells)] = cell
        lines[line] = delimiter.join(cells)
    return header + "\n".join(lines) + "\n"


def outcome(path, block):
    said = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(csv_bulk, "BLOCK", block)
        patch.setattr(csv_bulk, "_FEW", 2)
        unsplit = len(csv_bulk.read_rows(path.read_text("utf-8"))[1])
        try:
            matrix = read_csv(path, "auto", said.append).load()
        except InputError as error:
            return unsplit, (str(error), said)
    return unsplit, (np.where(np.isnan(matrix), None, matrix).tolist(), said)


@pytest.mark.parametrize("form", FORMS)
def test_numpy_parses_most_rows(tmp_path, form):
    (tmp_path / "h.csv").write_text(text(form))
    unsplit, (matrix, _) = outcome(tmp_path / "h.csv", 300)
    assert unsplit > 60 and matrix == VALUES.view(complex).tolist()


@settings(derandomize=True, max_examples=120, deadline=None, database=None)
@given(
    st.sampled_from(list(FORMS)),
    st.lists(st.tuples(st.integers(0, 79), st.integers(0, 4), st.sampled_from(CELLS)), max_size=3),
)
def test_odd_cells_give_the_same_values_and_messages(tmp_path_factory, form, edits):
    path = tmp_path_factory.getbasetemp() / "long.csv"
    path.write_text(text(form, edits), "utf-8")
    assert outcome(path, 300)[1] == outcome(path, 10**6)[1]
