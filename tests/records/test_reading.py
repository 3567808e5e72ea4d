import gzip
import itertools
import json

import pytest

from netsim.errors import InputError
from netsim.records.reading import LogFile, row_before, table_rows

ROUNDS = 60


def made_up():
    """Rounds of very different lengths, with a line longer than a block in some."""
    lines, clock = [], itertools.count(0, 7)
    for index in range(ROUNDS):
        for device in range(index * 37 % 90):
            lines.append({"event": "message", "round": index, "t_ns": next(clock), "n": device})
        chosen = list(range(20_000 * (index % 25 == 3)))
        lines.append({"event": "round_end", "round": index, "t_ns": next(clock), "all": chosen})
    return [(line, json.dumps(line, separators=(",", ":")).encode()) for line in lines]


LINES = made_up()


def write(folder, form):
    texts = [text + b"\n" for _, text in LINES]
    if form == "plain":
        data = b"".join(texts)
    else:
        size = 45 if form == "members" else len(texts)
        parts = (b"".join(texts[i : i + size]) for i in range(0, len(texts), size))
        data = b"".join(gzip.compress(part, 1, mtime=0) for part in parts)
    path = folder / ("messages.jsonl" if form == "plain" else "messages.jsonl.gz")
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("form", ["plain", "members", "one member"])
def test_bisection_finds_what_a_scan_finds(tmp_path, form):
    log = LogFile(write(tmp_path, form))
    assert log.whole_rounds() == ROUNDS
    for first, last in [*((i, i) for i in range(ROUNDS + 1)), (0, ROUNDS), (2, 29)]:
        expected = [text for line, text in LINES if first <= line["round"] <= last]
        assert list(log.lines(first, last)) == expected
    for t_ns in (1, 700, 9001, 10**9):
        expected = [text for line, text in LINES if line["t_ns"] >= t_ns and line["round"] <= 40]
        assert list(log.lines(0, 40, t_ns)) == expected


@pytest.mark.parametrize("form", ["plain", "members"])
def test_a_log_cut_anywhere_gives_its_whole_lines(tmp_path, form):
    path = write(tmp_path, form)
    data, counts = path.read_bytes(), []
    for size in (0, 5, *range(300, len(data), len(data) // 23), len(data) - 20):
        path.write_bytes(data[:size])
        found = list(LogFile(path).lines(0, ROUNDS))
        assert found == [text for _, text in LINES[: len(found)]]
        assert LogFile(path).whole_rounds() == sum(b"round_end" in text for text in found)
        if form == "plain":
            assert len(found) == data[:size].count(b"\n")
        counts.append(len(found))
    assert counts == sorted(counts)
    assert counts[-1] > len(LINES) - 10


def test_data_that_looks_like_a_gzip_header_is_passed_over(tmp_path):
    fake = gzip.compress(b"", mtime=0)[:9]
    texts = [
        b'{"event":"round_end","round":%d,"t_ns":%d,"x":"%s"}' % (i, i, fake * 400)
        for i in range(30)
    ]
    path = tmp_path / "messages.jsonl.gz"
    path.write_bytes(b"".join(gzip.compress(text + b"\n", 0, mtime=0) for text in texts))
    assert list(LogFile(path).lines(17, 17)) == [texts[17]]


@pytest.mark.parametrize("name", ["messages.jsonl", "messages.jsonl.gz"])
def test_a_foreign_file_is_refused(tmp_path, name):
    (tmp_path / name).write_text("not a log\n" * 9)
    with pytest.raises(InputError, match="out of the folder"):
        LogFile.of(tmp_path).whole_rounds()


def test_tables_are_searched_by_round_and_by_time(tmp_path):
    path = tmp_path / "rounds.csv"
    path.write_text("round,start_ns\n" + "".join(f"{i},{10 * i}\n" for i in range(9000)) + "90")
    for index in (0, 1, 4567, 8999):
        assert next(table_rows(path, "round", index))["start_ns"] == str(10 * index)
        assert row_before(path, "start_ns", 10 * index + 1)["round"] == str(index)
    assert row_before(path)["round"] == "8999"
    assert row_before(path, "start_ns", 0) is None
    assert list(table_rows(path, "round", 9000)) == []
