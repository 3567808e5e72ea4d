"""A run or a sweep, seen from Python. pandas and matplotlib load only when they are asked for."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from netsim.analysis.query import Query
from netsim.analysis.runs import apart, read_table
from netsim.errors import InputError, given, resuming, warn_caller
from netsim.execution import inquiry
from netsim.execution.history import History
from netsim.execution.worst import find
from netsim.plugins.registry import AnyPlugin
from netsim.records import folder as files
from netsim.records.kept import InMemory, OnDisk
from netsim.report import summary as view

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

Columns = dict[str, np.ndarray[Any, Any]]
_MOST_LINES = 5_000_000  # a few GB on their way into a DataFrame


@dataclass(frozen=True, repr=False)
class Result:
    """What `run` and `open` return. It shows as a short table, in a terminal and in Jupyter.

    `rounds` has the columns of rounds.csv as NumPy arrays, with NaN for an empty cell. A sweep's
    points follow one another, under a column `point`. `summary` is summary.json, whose `caveats`
    say where a mean may mislead.
    """

    rounds: Columns
    summary: dict[str, Any]
    _home: OnDisk | InMemory = field(compare=False)
    _plugins: Sequence[AnyPlugin] = field(compare=False)

    @property
    def folder(self) -> Path | None:
        """The run's folder, or None if it was run without `out`."""
        return self._home.folder

    def table(self) -> "DataFrame":
        """The rounds as a pandas DataFrame. For a sweep, `point` and the swept keys come first."""
        import pandas as pd

        return self._with_keys(pd.DataFrame(self.rounds))

    def messages(
        self,
        round: int | range | str | None = None,
        device: int | None = None,
        *,
        worst: str | None = None,
        kind: str | Sequence[str] | None = None,
        status: str | Sequence[str] | None = None,
        time: str | None = None,
        totals: Literal["kind", "round"] | None = None,
        form: Literal["table", "chart", "trace"] = "table",
        point: int | None = None,
    ) -> "DataFrame | str":
        """The log's lines as a DataFrame. Rounds that the log lacks are simulated again.

        The filters are those of `netsim log`.

        Args:
            round: Such as 3, `range(3, 6)` or `"3..5"`.
            device: Keeps what that device sent, heard and missed.
            worst: Keeps the round that is worst in this column, such as `"uses"`.
            kind: One kind of message, or several.
            status: One status, or several.
            time: Such as `"1ms..2.5ms"`.
            totals: Adds up the signaling by `"kind"` or by `"round"`.
            form: `"chart"` returns a sequence chart as text, and `"trace"` a trace for Perfetto.
            point: One point of a sweep. By default the table covers all its points.
        """
        import pandas as pd

        query = inquiry.question(round, time, device, kind, status)
        if totals not in (None, "kind", "round"):
            raise InputError(f"{given('totals', totals)} is not one of kind, round.")
        if form not in ("table", "chart", "trace") or (totals and form != "table"):
            raise InputError("form is one of table, chart, trace, and totals are a table.")
        with self._home.opened() as folder:
            if form != "table":
                history = self._history(self._point(folder, point), query)
                return _drawn(history, _narrowed(history, query, worst), form)
            places = _begun(folder, self.summary) if point is None else {}
            rows = []
            for index, place in (places or {point: self._point(folder, point)}).items():
                history = self._history(place, query)
                asked = _narrowed(history, query, worst)
                found = inquiry.totals(history, asked, totals) if totals else _few(history, asked)
                rows += [row if index is None else _of_point(index, row) for row in found]
        if not rows and (hint := inquiry.hint(history, query)):
            warn_caller(f"nothing matches.{hint}")
        if not rows:
            return pd.DataFrame(columns=[totals] if totals else ["event", "round", "t_ns"])
        table = pd.DataFrame(rows)
        for name in table.select_dtypes("float"):  # gaps turn whole numbers into floats
            if all(isinstance(row.get(name), int | None) for row in rows):
                table[name] = table[name].astype("Int64")
        return self._with_keys(table)

    def explain(
        self,
        round: int | None = None,
        device: int | None = None,
        *,
        worst: str | None = None,
        point: int | None = None,
    ) -> dict[str, Any]:
        """Say why a device was or was not selected, in a dict whose `explanation` is the sentence.

        Without `device`, the dict lists under `left_out` the devices that reached ζ but did not
        take part, and under `unqualified` those that took part without reaching it. It has the
        sum's budget under `losses_db`, and the devices that spoiled it most under `misaligned`.
        In place of `round`, `worst` picks the round that is worst in a column. The dict then also
        says how that round differs from a median one.
        """
        if (round is None) == (worst is None):
            raise InputError("give one of `round` and `worst`.")
        query = inquiry.question(
            None if round is None else inquiry.index("round", round), None, device
        )
        with self._home.opened() as folder:
            history = self._history(self._point(folder, point), query)
            account: dict[str, Any] = {}
            if worst is not None:
                query, account = find(history, query, worst)
            for found in inquiry.explanations(history, query, account.get("median_round")):
                if account:
                    account["explanation"] += "\n" + found["explanation"]
                return found | account
            raise InputError(f"{folder}: round {round} is not finished.")

    def plot(
        self, name: str | None = None, *, round: int | None = None, point: int | None = None
    ) -> "Figure":
        """A figure of the report, by its file's name, as a matplotlib Figure. By default the first.

        If the name is wrong, the error lists the figures that this run has. `round` chooses the
        round of the figure `"gains"`. A sweep has figures of its own, and with `point` you get
        the figures of that one point instead.
        """
        from netsim.report import page

        with self._home.opened() as folder:
            place = folder if point is None else self._point(folder, point)
            wanted = None if round is None else inquiry.round_span(round)
            figure = page.figure(place, name, self._plugins, wanted, _note(folder))
        # Jupyter draws a figure by itself only once pyplot has made one.
        vars(figure)["_repr_png_"] = partial(page.for_notebook, figure)
        return figure

    def report(
        self,
        out: str | Path | None = None,
        *,
        round: int | range | str | None = None,
        beside: Sequence["Result"] = (),
        baseline: "Result | str | float | None" = None,
        target: str | None = None,
        points: bool = False,
    ) -> Path:
        """Write report.html and its figures, as `netsim report` does, and return the page's path.

        They go to `out`, else to the run's folder, else to a new one in logs/. `round` chooses the
        rounds of the sequence chart. With other results `beside` it, the page compares them.
        `baseline` is the result, variant or swept value from which differences are taken.
        `target`, such as `"accuracy>=0.85"`, adds a table of what it costs to reach that. With
        `points`, each point of a saved sweep also gets a page, in its own folder.
        """
        from netsim.report.page import write_report

        wanted = None if round is None else inquiry.round_span(round)
        with contextlib.ExitStack() as stack:
            folders = [stack.enter_context(each._home.opened()) for each in (self, *beside)]
            if out is None and self.folder is None and not beside:
                out = files.new_folder(self.summary["name"])
            place = None if out is None else Path(out)
            note = _note(folders[0])
            name = None if baseline is None else str(baseline)
            if isinstance(baseline, Result):
                if baseline not in (self, *beside):
                    raise InputError("the baseline must be this result, or one of those beside it.")
                name = str(folders[(self, *beside).index(baseline)])
            return write_report(
                folders,
                place,
                warn=note,
                plugins=self._plugins,
                rounds=wanted,
                baseline=name,
                target=target,
                points=points,
            )

    def __repr__(self) -> str:
        return view.as_text(self._overview)

    def _repr_html_(self) -> str:
        return view.as_html(self._overview)

    @cached_property
    def _overview(self) -> list[view.Block]:
        try:
            with self._home.opened() as folder:
                return view.overview(folder, self.summary)
        except (InputError, OSError) as error:  # its folder has gone, but its rounds are here
            return [f"{self.summary['name']}: {len(self.rounds['round']):,} rounds", str(error)]

    def _with_keys(self, table: "DataFrame") -> "DataFrame":
        points = self.summary.get("points")
        if points:
            for place, key in enumerate(points[0]["keys"], 1):
                table = table.rename(columns={key: apart(key)})
                table.insert(place, key, [points[i]["keys"][key] for i in table["point"].tolist()])
        return table

    def _point(self, folder: Path, point: int | None) -> Path:
        count = len(self.summary.get("points", ()))
        if point is None and not count:
            return folder
        if not count:
            raise InputError("point is for a sweep, and this is a single run. Leave it out.")
        if point is None or inquiry.index("point", point) >= count:
            raise InputError(f"this is a sweep. Choose a point, from point=0 to point={count - 1}.")
        return folder / files.point_name(point)

    def _history(self, folder: Path, query: Query) -> History:
        history = History(folder, self._plugins, _note(folder), announces=False)
        inquiry.check(history, query, _note(folder))
        return history


def read(folder: Path, home: OnDisk | InMemory, plugins: Sequence[AnyPlugin]) -> Result:
    summary = files.read_summary(folder)
    if "points" not in summary:
        return Result(read_table(folder / files.ROUNDS), summary, home, plugins)
    tables = {i: read_table(place / files.ROUNDS) for i, place in _begun(folder, summary).items()}
    if not tables:
        raise InputError(f"{folder}: has no finished round. Finish it: {resuming(folder)}")
    sizes = [len(table["round"]) for table in tables.values()]
    columns = {}
    for name in {name: None for table in tables.values() for name in table}:
        pairs = zip(tables.values(), sizes, strict=True)
        columns[name] = np.concatenate([t.get(name, np.full(size, np.nan)) for t, size in pairs])
    return Result(_of_point(np.repeat(list(tables), sizes), columns), summary, home, plugins)


def _of_point(point: Any, cells: dict[str, Any]) -> dict[str, Any]:
    """Put `point` in front of the cells, and rename any cell of a plugin that has that name."""
    if "point" in cells:
        cells = {apart(name) if name == "point" else name: cells[name] for name in cells}
    return {"point": point} | cells


def _begun(folder: Path, summary: dict[str, Any]) -> dict[Any, Path]:
    """The folders of a sweep's points that have rounds."""
    places = enumerate(folder / files.point_name(i) for i in range(len(summary.get("points", ()))))
    return {i: p for i, p in places if files.is_run(p) and files.read_summary(p)["rounds"]}


def _note(folder: Path) -> Any:
    return lambda text: warn_caller(text.removeprefix(f"{folder}: "))


def _narrowed(history: History, query: Query, worst: str | None) -> Query:
    return query if worst is None else find(history, query, worst)[0]


def _few(history: History, query: Query) -> Iterator[dict[str, Any]]:
    """Return the query's events, and refuse it if they are sure to be too many."""
    if query == Query(query.rounds):
        a_round = sum(kind["messages"] for kind in history.summary.get("signaling", ()))
        lines = a_round * len(history.rounds_of(query))
        if lines > _MOST_LINES:
            raise InputError(
                f"these are about {lines:,.0f} messages, and the limit is {_MOST_LINES:,}. "
                "Narrow them by round, device, kind, status or time, or ask for totals."
            )
    return history.events(query)


def _drawn(history: History, query: Query, form: str) -> str:
    from netsim.report.text_chart import TextChart
    from netsim.report.trace import trace

    if form == "trace":
        return "\n".join(trace(history.traced(query), history.scenario, query.device))
    events = map(history.parse, history.lines(query, whole=True))
    return "\n".join(TextChart(history.devices, query).draw(events))
