"""All that a simulator needs."""

from dataclasses import dataclass, replace

from netsim import learning
from netsim.arrays import Complexes
from netsim.protocols import registry
from netsim.protocols.base import Protocol
from netsim.protocols.registry import Plugin
from netsim.radio.layout import Layout
from netsim.records.table import COLUMNS
from netsim.scenario.schema import LogLevel, Scenario


@dataclass(frozen=True)
class Setup:
    """Holds its inputs' contents, so a worker needs no access to the user's disk."""

    plugin: Plugin | None  # first, as the scenario may need it to be unpickled
    scenario: Scenario
    layout: Layout
    matrices: Complexes | None
    data: "learning.Data | None"
    labels: list[str] | None  # each device's name or row in the input files
    inputs: dict[str, str]  # "channel", "topology", "plugin" or "data" -> its SHA-256
    warnings: list[str]
    amounts: dict[str, float] | None = None  # of a trial round, if one was needed

    @property
    def plugins(self) -> list[Plugin]:
        return [self.plugin] if self.plugin else []

    def protocol(self) -> Protocol:
        return registry.find(self.scenario.protocol.name, self.plugins)[0](
            self.scenario.for_roles()
        )

    def resuming(self, saved: Scenario) -> "Setup":
        """With what was left to `auto`, and changes no result, as the saved run settled it."""
        settled = {"log.level": saved.log.level, "engine.cohort": saved.engine.cohort}
        kept = {key: value for key, value in settled.items() if not self.scenario.wrote(key)}
        return replace(self, scenario=self.scenario.replaced(kept))

    @property
    def columns(self) -> dict[str, type]:
        return COLUMNS if self.scenario.learning is None else COLUMNS | learning.COLUMNS

    @property
    def log_level(self) -> LogLevel:
        assert self.scenario.log.level != "auto"
        return self.scenario.log.level

    @property
    def sequential(self) -> bool:
        """Whether a round needs the state that the one before it left."""
        return self.data is not None
