"""A scenario's keys, each with its type, range, default and meaning.

The larger sections have files of their own. The JSON Schema and the scenario reference are
generated from these models. Rules that join several keys are in `rules`.
"""

import re
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    PrivateAttr,
    SerializeAsAny,
    ValidationInfo,
    field_validator,
)

from netsim import limits
from netsim.scenario import values
from netsim.scenario.attached import Attached
from netsim.scenario.channel import Channel
from netsim.scenario.energy import Energy
from netsim.scenario.fields import (
    Auto,
    Choice,
    Decibels,
    Flag,
    Number,
    Section,
    Text,
    setting,
    whole,
)
from netsim.scenario.learning import Learning
from netsim.scenario.link import Link, Radio
from netsim.scenario.network import Devices, Network
from netsim.scenario.settings import Settings

VERSION = 1
LogLevel = Literal["messages", "phases", "rounds", "off"]


def _version(value: object) -> int:
    if values.integer(value) != VERSION:
        raise ValueError(f"this netsim reads version {VERSION}. Update netsim, or write {VERSION}.")
    return VERSION


class Objective(Section):
    select: Devices | None = setting(None, "S: select this many devices, with the least MSE.")
    mse_limit: Annotated[float, Number(1e-30, 1e30)] | None = setting(
        None, "Select as many devices as possible, while MSE/σ² stays at or under this."
    )
    mse_limit_db: Decibels | None = setting(None, "The same limit, in dB.")
    min_snr_db: Decibels | None = setting(
        None,
        "Select as many devices as possible, while each one's symbol arrives at least this many "
        "dB above the noise.",
    )

    @property
    def limit(self) -> float | None:
        """The limit on MSE/σ² as a ratio, however it was given."""
        return self.mse_limit if self.mse_limit_db is None else 10 ** (self.mse_limit_db / 10)


class Engine(Section):
    cohort: Annotated[int | Auto, whole(1, limits.DEVICES, auto=True)] = setting(
        "auto",
        "How many devices one simulated process handles. It changes the speed, but never a result.",
    )


class Log(Section):
    level: Annotated[Literal[LogLevel, Auto], Choice()] = setting(
        "auto",
        "What the log holds. auto picks the most detailed level that keeps it under about 100 MB.",
    )
    compress: Flag = setting(False, "Write messages.jsonl.gz.")


class Stop(Section):
    ci95: Annotated[float, Number(1e-30, 1e30)] | None = setting(
        None, "Stop before `rounds` once the 95% interval's half-width is at most this."
    )
    metric: Text | None = setting(
        None,
        "The column whose interval is watched. Under select the default is mse, or sum_snr_db "
        "on a physical link. Under a limit it is selected.",
    )
    min_rounds: Annotated[int, whole(2, limits.ROUNDS)] = setting(
        30, "Run at least this many rounds."
    )


@dataclass(frozen=True)
class Origins:
    """Where each key was written, for messages. It is no part of a scenario's identity."""

    places: dict[str, str] = field(default_factory=dict, compare=False)
    attached: tuple[Any, ...] = field(default=(), compare=False)  # keeps their files in being

    def of(self, key: str | None) -> str:
        """The place of a key, or of the nearest section around it that was written."""
        key = key or ""
        while key and key not in self.places:
            key = key.rpartition(".")[0]
        return self.places.get(key, "scenario")


class Scenario(Section):
    """One validated experiment."""

    version: Annotated[int, BeforeValidator(_version)] = setting(VERSION, "The scenario format.")
    name: Text = setting("scenario", "A label. By default, the file's name without its extension.")
    seed: Annotated[int, whole(0, 2**63 - 1)] = setting(0, "Fixes all random draws.")
    rounds: Annotated[int, whole(1, limits.ROUNDS)] = setting(
        100,
        "The number of rounds. With a channel file, by default all that it holds.",
    )
    network: Network = Network()
    channel: Channel = Channel()
    radio: Radio = Radio()
    objective: Objective = Objective()
    protocol: SerializeAsAny[Settings] = Settings()
    link: Link = Link()
    engine: Engine = Engine()
    log: Log = Log()
    stop: Stop = Stop()
    learning: Learning | None = None
    energy: Energy | None = None

    _origins: Origins = PrivateAttr(default_factory=Origins)

    @field_validator("protocol", mode="before")
    @classmethod
    def _by_its_protocol(cls, section: Any, info: ValidationInfo) -> Any:
        return info.context.read(section) if info.context else section

    @property
    def size(self) -> tuple[int, int]:
        """The numbers of devices and of antennas, (K, N), which are known once files are read."""
        assert self.network.devices is not None and self.network.antennas is not None
        return self.network.devices, self.network.antennas

    @property
    def unit_gains(self) -> bool:
        """Whether every gain is exponential with mean 1."""
        rayleigh = self.channel.model == "rayleigh" or self.channel.tapped
        return rayleigh and not self.channel.sight_ratio and self.network.topology.kind == "star"

    @property
    def wide(self) -> bool:
        """Whether channels are known to differ between subchannels. A plugin's are not known."""
        channel = self.channel
        from_file = channel.model == "file" and "subchannels" in (channel.axes or ())
        return self.link.subchannels > 1 and (channel.tapped or from_file)

    @property
    def may_be_wide(self) -> bool:
        return self.wide or (self.link.subchannels > 1 and self.channel.custom)

    @property
    def straggles(self) -> bool:
        """Whether devices finish their training at times of their own."""
        return self.learning is not None and self.learning.straggles

    @property
    def has_batteries(self) -> bool:
        """Whether devices can run out of energy."""
        return self.energy is not None and self.energy.battery is not None

    @property
    def staleness_limit(self) -> int:
        """The rounds by which an update may be late."""
        return self.learning.staleness_limit if self.learning else 0

    def analog_noise(self, pilot_uses: int | None = None) -> tuple[float, float]:
        """Return the noise's variance in a sum's slot, and in a device's measurement: σ²/(GPL)."""
        radio = self.radio
        link = self.link
        noise = radio.noise if radio.noisy_signaling else 0.0
        power = radio.downlink_power
        uses = pilot_uses or link.pilot_uses
        return noise / (link.sum_uses or link.pilot_uses), noise / uses / power

    def for_roles(self) -> "Scenario":
        """Return the scenario without the seed, files and options that would reveal a channel."""
        paths = {"channel.path": None, "network.topology.path": None}
        known = self.replaced(paths).replaced({"channel.options": {}})
        del known.__dict__["seed"]
        return known

    def wrote(self, key: str) -> bool:
        """Whether the user set this key."""
        return key in self._origins.places

    def source(self, key: str) -> str | None:
        """The file or the override that set this key, if any did."""
        place = self._origins.places.get(key)
        return place and re.sub(r":\d+$", "", place)

    def locate(self, key: str | None, message: str) -> str:
        """A message with the file, line and key in front."""
        return ": ".join(filter(None, (self._origins.of(key), key, message)))

    def as_given(self, message: str) -> str:
        """A message that names a dict's array or graph by its key, and not by its file."""
        for each in self._origins.attached:
            if isinstance(each, Attached) and each.path in message:
                message = message.replace(
                    f"{each.key.rpartition('.')[0]}.path: {each.path}", each.path
                )
                message = message.replace(each.path, each.key)
        return message

    def replaced(self, changes: dict[str, Any]) -> "Scenario":
        """A copy with some dotted keys set to values that are already valid."""
        scenario = self
        for key, value in changes.items():
            scenario = _replaced(scenario, key, value)
        return scenario


def _replaced(model: Any, key: str, value: Any) -> Any:
    name, _, rest = key.partition(".")
    inner = _replaced(getattr(model, name), rest, value) if rest else value
    return model.model_copy(update={name: inner})


def _walk(model: type[BaseModel], prefix: str = "") -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, info in model.model_fields.items():
        kinds = (info.annotation, *getattr(info.annotation, "__args__", ()))
        inner = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Section)]
        found.update(_walk(inner[0], f"{prefix}{name}.") if inner else {prefix + name: info})
    return found


KEYS = _walk(Scenario)  # dotted key -> its pydantic field. A catalog adds the protocols' own.
SECTIONS = {key.rpartition(".")[0] for key in KEYS} - {""}
