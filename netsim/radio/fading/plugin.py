"""The base of a user's channel model, and the code that makes a round's channels of its draws."""

import copy
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from netsim.arrays import Complexes, Floats, as_array
from netsim.errors import RunError
from netsim.radio.fading.band import frequencies
from netsim.radio.fading.base import Channels, Fading, Setting, strength_of
from netsim.radio.fading.matrix import Centre, Matrix
from netsim.radio.layout import Layout
from netsim.scenario.schema import Scenario
from netsim.streams import Streams, stream

_AXES = ("devices", "antennas", "link.subchannels")
_Shape = tuple[int, ...]
_Timeline = Callable[[int], Complexes]  # the channels, so many nanoseconds after the draw


@dataclass(frozen=True)
class CellView:
    """What a channel model is told about the cell. Its arrays cannot be written to."""

    devices: int
    antennas: int
    positions: Floats | None  # (K, 2) metres from the aggregator, if the topology has them
    frequencies: Floats  # of the subchannels, in Hz from the centre
    doppler: float  # in Hz
    rng: np.random.Generator  # gives the same draws in every round
    setting: Setting | None = None  # what the protocol last gave `air.configure` in this round


class ChannelModel(ABC):
    """Draws each round's fading. `channel.model` names it, and `channel.options` is `self.options`.

    Rounds may be drawn in any order and in any process, so it keeps no state.
    """

    name: ClassVar[str]

    def __init__(self, options: dict[str, Any]) -> None:
        self.options = options

    @abstractmethod
    def draw(self, cell: CellView, round: int, rng: np.random.Generator) -> Complexes:
        """Return the round's channels (K, N), which netsim scales by the topology's gain.

        On a wide band return (K, N, F), with a channel for each of `cell.frequencies`.
        Draw only from `rng`, which is the round's own, and from `cell.rng`, which gives the same
        draws in every round.

        `cell.setting` is None as a round begins. After `air.configure`, this is called again with
        that setting, and with an `rng` that repeats the round's draws.
        """

    def age(
        self, channels: Complexes, cell: CellView, round: int, t_ns: int, rng: np.random.Generator
    ) -> Complexes:
        """Optional: return what the drawn `channels` have become after `t_ns`.

        It is called only if `channel.doppler` is above 0. Times come in any order, and `rng` gives
        the same draws in every call of a round.
        """
        return channels


class Plugged(Fading):
    """Calls a plugin, checks what it returns, and applies the topology's gain."""

    def __init__(self, kind: type[ChannelModel], scenario: Scenario, layout: Layout) -> None:
        self._name = scenario.channel.model
        self._seed = scenario.seed
        self._shape = scenario.size
        self._shapes = [self._shape, (*self._shape, scenario.link.subchannels)]
        self._doppler = scenario.channel.doppler
        self._amplitude = None if layout.gain is None else np.sqrt(layout.gain)[:, None]
        self._positions = None if layout.positions is None else _read_only(layout.positions)
        self._frequencies = _read_only(frequencies(scenario.link))
        options = copy.deepcopy(scenario.channel.options)
        self.plugin: ChannelModel = self._call(kind, "as it was made", options)

    def round(self, index: int, streams: Streams) -> Channels:
        drawn = self._drawn(index, None, self._shapes)
        redraw = partial(self._redrawn, index, drawn.shape)
        channels = _Drawn(self._timeline(drawn, index, None), redraw, bool(self._doppler))
        return Centre(channels, self._amplitude) if _flattened(drawn).ndim == 3 else channels

    def draw(self, index: int) -> Complexes:
        """A round's channels as it begins, without the topology's gain."""
        return _flattened(self._drawn(index, None, self._shapes))

    def _drawn(self, index: int, setting: Setting | None, shapes: Sequence[_Shape]) -> Complexes:
        """Draw a round's channels in the plugin's own shape, which is what its `age` expects."""
        rng = stream(self._seed, index, "channel")
        when = _when(index, setting)
        result = self._call(self.plugin.draw, when, self._cell(setting), index, rng)
        return self._checked(result, "draw", when, shapes)

    def _redrawn(self, index: int, shape: _Shape, setting: Setting) -> _Timeline:
        """Draw the round again under a setting. The shape must stay, as the band depends on it."""
        return self._timeline(self._drawn(index, setting, [shape]), index, setting)

    def _timeline(self, drawn: Complexes, index: int, setting: Setting | None) -> _Timeline:
        def after(t_ns: int) -> Complexes:
            if t_ns <= 0:
                return self._scaled(drawn)
            rng = stream(self._seed, index, "ageing")
            arguments = _read_only(drawn), self._cell(setting), index, t_ns, rng
            when = _when(index, setting)
            result = self._call(self.plugin.age, when, *arguments)
            return self._scaled(self._checked(result, "age", when, [drawn.shape]))

        return after

    def _scaled(self, channels: Complexes) -> Complexes:
        channels = _flattened(channels)
        if self._amplitude is None or channels.ndim == 3:  # `Centre` scales what it needs of a band
            return channels
        return channels * self._amplitude

    def _cell(self, setting: Setting | None) -> CellView:
        rng = stream(self._seed, 0, "cell")
        lasting = *self._shape, self._positions, self._frequencies, self._doppler
        return CellView(*lasting, rng, setting)

    def _call(self, method: Callable[..., Any], when: str, *arguments: Any) -> Any:
        try:
            return method(*arguments)
        except Exception as error:
            own = traceback.extract_tb(error.__traceback__)[1:2]
            place = "".join(f", at {frame.filename}:{frame.lineno}" for frame in own)
            raise RunError(
                f"the channel model {self._name} failed {when}{place}: "
                f"{type(error).__name__}: {error}"
            ) from error

    def _checked(self, result: Any, method: str, when: str, shapes: Sequence[_Shape]) -> Complexes:
        """Check a plugin's result and return a copy, since the plugin may use its array again."""
        subject = f"{when}, `{method}` of the channel model {self._name} returned"
        choices = [f"({', '.join(_AXES[: len(shape)])}), here {shape}" for shape in shapes]
        wanted = f"Return a complex array of shape {', or '.join(choices)}."
        array = as_array(result)
        if array.dtype.kind not in "iufc":
            raise RunError(
                f"{subject} a {type(result).__name__} that is no array of numbers. {wanted}"
            )
        if array.shape not in shapes:
            raise RunError(f"{subject} the shape {array.shape}. {wanted}")
        channels = np.array(array, dtype=np.complex128, order="C")
        with np.errstate(all="ignore"):
            faulty = np.flatnonzero(~np.isfinite(strength_of(channels.reshape(len(channels), -1))))
        if len(faulty):
            device = faulty[0]
            fault = "a NaN" if np.isnan(channels[device]).any() else "an infinite power"
            raise RunError(f"{subject} {fault} for device {device}. Return finite numbers.")
        return channels


class _Drawn(Matrix):
    """A round's channels under the latest setting. Those of the latest time are kept."""

    def __init__(
        self, after: _Timeline, redraw: Callable[[Setting], _Timeline], ages: bool
    ) -> None:
        self.ages = ages
        self._redraw = redraw
        self._start_ns = 0
        self._follow(after)

    def _follow(self, after: _Timeline) -> None:
        self._after = after
        self._since_ns = 0
        self._matrix = after(0)

    def begin_at(self, t_ns: int) -> None:
        self._start_ns = t_ns

    def configure(self, setting: Setting) -> None:
        self._follow(self._redraw(setting))

    def at(self, t_ns: int) -> Complexes:
        since_ns = int(t_ns) - self._start_ns
        if self.ages and since_ns != self._since_ns:
            self._matrix = self._after(since_ns)
            self._since_ns = since_ns
        return self._matrix


def _when(index: int, setting: Setting | None) -> str:
    if setting is None:
        return f"in round {index}"
    return f"in round {index} under a setting of the shape {setting.shape}"


def _flattened(channels: Complexes) -> Complexes:
    """Drop the last axis from a band of one subchannel, which is a flat band."""
    return channels[..., 0] if channels.shape[2:] == (1,) else channels


def _read_only(array: Any) -> Any:
    view = array.view()
    view.flags.writeable = False
    return view
