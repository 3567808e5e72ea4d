"""What a reader of a run's means should know. Each caveat is named and worded here, once.

An error is the inverse of a gain, so its tail falls as a power: P(X > x) ~ x^(−α). The mean is
infinite at α = 1, and the variance, on which Student's interval rests, at α = 2. A gain is below
ε with a chance of order ε. The S-th best of M gains is that small only if M − S + 1 of them are,
under each beam that is tried, and N antennas give at most N independent tries.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from netsim.analysis import lost_updates
from netsim.analysis.leading import SUM_SNR, Metrics, error
from netsim.engine.forecast import too_short
from netsim.link.gain_code import gain_code
from netsim.protocols.random_beam import RandomBeamSettings
from netsim.protocols.steered_beam import SteeredBeamSettings
from netsim.records.correlation import ALIKE, CHANGES_ITSELF, batch_size
from netsim.records.losses import LOSSES
from netsim.records.table import LOOP, SKIPS
from netsim.scenario import presets
from netsim.scenario.schema import Scenario
from netsim.text import number

_ERRORS = ("mse", "mse_applied", "mse_aggregation")
_ORDINARY = ("ok", "short", "excess", "empty")
_ANSWERED_BY_SEEDS = ("batches", "too_short", "own_channel", "placement", "shadowing")
_MOST_SAID = 12
_FLAT_HZ = 1e6  # over which a delay spread of 100 ns leaves a channel much the same
_RARE = 0.05  # an event that a run meets with less than this chance is passed over
_HARM_DB = 1.0

Named = Iterator[tuple[str, str]]  # Each caveat has a name and a text.


class Tail(NamedTuple):
    """Why a column's mean and interval cannot be trusted."""

    cause: str
    alpha: int | None = None  # α, where it is known

    def __str__(self) -> str:
        effect = {
            1: "has an infinite mean, which no number of rounds can estimate",
            2: "has an infinite variance, so its 95% interval misses the true mean too often",
            None: "is heavy-tailed, so its mean and interval are unreliable",
        }[self.alpha]
        return f"{effect}: {self.cause}"


def of(scenario: Scenario, summary: Mapping[str, Any], seeds: int = 1) -> list[str]:
    """A run's caveats, from the `rounds`, `metrics` and `outcomes` of its summary."""
    return [*alarms(scenario, summary).values(), *conditions(scenario, summary, seeds).values()]


def alarms(scenario: Scenario, summary: Mapping[str, Any]) -> dict[str, str]:
    """Return by name the caveats that say a figure may be wrong. They become warnings."""
    sources = (_of_tails, _of_outcomes, _of_stopping)
    return dict(each for source in sources for each in source(scenario, summary))


def conditions(scenario: Scenario, summary: Mapping[str, Any], seeds: int = 1) -> dict[str, str]:
    """Return by name the caveats that say what the figures cover. They stand under the table."""
    sources = (_of_losses, _of_batteries, _of_band, _of_intervals)
    found = dict(each for source in sources for each in source(scenario, summary))
    if seeds == 1:
        return found
    return {name: text for name, text in found.items() if name not in _ANSWERED_BY_SEEDS}


def _of_losses(scenario: Scenario, summary: Mapping[str, Any]) -> Named:
    figure, move = "MSE", "lower"
    if error([(scenario, summary["metrics"])]) == SUM_SNR:
        figure, move = "SNR of the sum", "change"
    where = " for the mean subchannel" * ("selected_each" in summary["metrics"])
    effects = {
        "short": f"fewer than S devices{where}, which can {move} the {figure}",
        "empty": f"nobody, and the {figure} leaves them out",
    }
    for outcome, effect in effects.items():
        if count := summary["outcomes"].get(outcome):
            yield outcome, f"{count:,} of {summary['rounds']:,} rounds selected {effect}."
    if loss := lost_updates.chance(scenario, summary):
        text = (
            f"The {figure} leaves out lost updates. An analog sum that loses "
            f"{number(100 * loss, 3)}% of them has an SNR of at most "
            f"{10 * math.log10(1 / loss):.1f} dB."
        )
        yield "lost_updates", text
    if _sums_exactly(scenario, summary):
        text = (
            "The updates do not go through a noisy analog sum here. The sum's SNR and MSE only "
            "describe the selection, and have no effect on the learning."
        )
        yield "exact_sum", text
    if _misses_levels(scenario, summary):
        text = (
            "A device that misses the power level precodes for ζ, and that can cost a round tens "
            "of dB. With missed broadcasts, power_control: inversion may do better."
        )
        yield "missed_level", text


def _sums_exactly(scenario: Scenario, summary: Mapping[str, Any]) -> bool:
    """Whether the sum's error has no effect. It may decide whether a round is skipped."""
    settings = scenario.learning
    if not settings or settings.aggregation == "retransmit" or summary.get(SKIPS):
        return False
    metrics = summary["metrics"]
    summed = metrics.get("model_summed", {}).get("mean")
    return bool(summed) and not metrics["model_mse"]["count"]


def _misses_levels(scenario: Scenario, summary: Mapping[str, Any]) -> bool:
    """Whether broadcasts were missed, and the `level` loss shows the harm of a missed level.

    A level that follows ageing channels is a `level` loss too, so under ageing that loss proves
    nothing. Then only `downlink_loss` is suspected, as the selected seldom fail to decode.
    """
    metrics = summary["metrics"]
    if scenario.radio.power_control != "optimal" or not metrics["missed"]["mean"]:
        return False
    if LOSSES not in summary:  # An older release began the run, so the harm is not known.
        return True
    losses_db = summary[LOSSES]
    if "ageing" in losses_db and not scenario.link.downlink_loss:
        return False
    return bool(losses_db.get("level", 0) > _HARM_DB)


def _of_batteries(scenario: Scenario, summary: Mapping[str, Any]) -> Named:
    fewest = summary["metrics"].get("devices_alive", {}).get("min")  # A killed run may lack it.
    if scenario.has_batteries and fewest is not None and fewest < scenario.size[0]:
        text = (
            "Batteries ran out, and the means include the rounds with fewer devices, which draw "
            "less. For the time until the first is empty, use netsim compare --target "
            f"'devices_alive<{scenario.size[0]}'."
        )
        yield "batteries", text


def _of_band(scenario: Scenario, summary: Mapping[str, Any]) -> Named:
    """Yield a caveat if a wide band is taken as flat, though the path loss is a real place's."""
    link = scenario.link
    topology = scenario.network.topology
    band_hz = presets.noise_band_hz(link.preset, link.symbol_rate)
    band_hz += (link.subchannels - 1) * presets.spacing_hz(link.preset, link.symbol_rate)
    standard = topology.kind != "star" and topology.path_loss != "power-law"
    if standard and band_hz > _FLAT_HZ and not scenario.may_be_wide:
        cure = "a subchannels axis" if scenario.channel.model == "file" else "channel.model: tdl-c"
        cure += ", with narrower subchannels," * (link.subchannels == 1)
        text = (
            f"The channel is taken as flat over {number(band_hz / 1e6, 3)} MHz, which leaves out "
            f"the delay spread of {topology.path_loss}. Devices that are selected on one frequency "
            f"fade on others, so the real sum can be far worse. Use {cure} to see by how much."
        )
        yield "flat_band", text


def merged(runs: Mapping[str, list[str]]) -> list[str]:
    """Return several runs' caveats once each, after their runs' names unless they hold for all."""
    owners = defaultdict(list)
    for name, caveats in runs.items():
        for caveat in caveats:
            owners[caveat].append(name)
    return [
        caveat if len(names) == len(runs) > 1 else f"{'; '.join(names)}: {caveat}"
        for caveat, names in owners.items()
    ]


def pooled_conditions(scenario: Scenario, summaries: Sequence[Mapping[str, Any]]) -> list[str]:
    """The conditions of one setting, whose seeds' rounds are counted together."""
    outcomes = sum((Counter(each["outcomes"]) for each in summaries), Counter[str]())
    whole = {**summaries[0], "rounds": sum(s["rounds"] for s in summaries), "outcomes": outcomes}
    found = list(conditions(scenario, whole, len(summaries)).values())
    if len(summaries) == 1:
        return found
    if scenario.channel.model == "file":
        found.append("All seeds meet the same file of channels, so an interval holds only for it.")
    if LOOP in whole:  # whose code netsim cannot see
        found.append(
            "Loops whose scenarios differ only in the seed are pooled. If their code differs, "
            "give each scenario a `name` of its own."
        )
    return found


def first(caveats: list[str]) -> list[str]:
    """Return as many caveats as a terminal has room for, and a count of the rest."""
    more = len(caveats) - _MOST_SAID
    return caveats[:_MOST_SAID] + [f"summary.json has {more:,} more caveats."] * (more > 0)


def failed_rounds(outcomes: Mapping[str, int]) -> dict[str, int]:
    return {name: count for name, count in outcomes.items() if name not in _ORDINARY}


def tail(scenario: Scenario, metrics: Metrics, column: str) -> Tail | None:
    """Return an error's heavy tail, if the scenario implies one or its rounds show one."""
    if column not in _ERRORS or not metrics[column]["count"]:
        return None
    found = [
        _few_spare(scenario, metrics["late"]["max"] or 0, _sitting_out(scenario, metrics)),
        _blind_joiners(scenario, metrics) if column == "mse" else None,
    ]
    known = min(filter(None, found), key=lambda each: each.alpha or 0, default=None)
    return known or _outlier(metrics[column])


def may_stop(scenario: Scenario) -> bool:
    """Whether `stop.ci95` is sound. Without a variance, a narrow interval only shows luck."""
    return scenario.stop.metric not in _ERRORS or _few_spare(scenario) is None


def _sitting_out(scenario: Scenario, metrics: Metrics) -> int:
    """The most devices that were still training during a round's signaling."""
    if scenario.learning and scenario.learning.trains_first and "model_late" in metrics:
        return int(metrics["model_late"]["max"] or 0)
    return 0


def _few_spare(scenario: Scenario, late: float = 0, training: int = 0) -> Tail | None:
    """Find a tail caused by too few spare devices. `late` is the most late answers of a round."""
    (devices, antennas), protocol, link = scenario.size, scenario.protocol, scenario.link
    select = scenario.objective.select
    if select is None or link.gain_bits < 32:  # a limit or the lowest code bounds the error
        return None
    tries = antennas
    if isinstance(protocol, RandomBeamSettings):
        fresh = scenario.channel.doppler or scenario.radio.noisy_signaling
        tries = protocol.beams if fresh else min(protocol.beams, antennas)
    elif isinstance(protocol, SteeredBeamSettings) and not protocol.steps:
        tries = 1
    elif protocol.name not in ("steered-beam", "full-csi"):
        return None  # a plugin need not select S devices
    pool = max(devices - training, 0)
    if isinstance(protocol, RandomBeamSettings) and protocol.feedback == "all":
        pool -= int(late / (protocol.beams * (1 + link.retries)))
    sent = 1 if getattr(protocol, "feedback", "") == "tally" else 1 + link.retries
    heard = (1 - link.offline) * (1 - link.downlink_loss) * (1 - link.uplink_loss**sent)
    for weak in range(1, 2 // tries + 1):  # how many small gains make a large error
        given = scenario.channel.model == "file" or scenario.channel.custom  # it may never fade
        if given and weak * tries >= antennas:
            break  # on given channels, a beam can miss at most N − 1 devices
        if devices < select + weak:
            cause = f"{select:,} of {devices:,} devices are selected, however weak they are"
            return Tail(cause, weak * tries)
        chance = _at_most(select + weak - 1, pool, heard)
        if chance * scenario.rounds >= _RARE:
            return Tail("some rounds hear so few devices that weak ones set ζ", weak * tries)
    return None


def _at_most(count: int, trials: int, chance: float) -> float:
    if count >= trials or chance == 1:
        return float(count >= trials)
    from scipy.special import bdtr  # SciPy loads slowly, and bad input need not wait

    return float(bdtr(count, trials, chance))


def _blind_joiners(scenario: Scenario, metrics: Metrics) -> Tail | None:
    """Find a tail caused by noise v, which lifts a gain of 0 over ζ with the chance exp(−ζ/v)."""
    radio = scenario.radio
    threshold = metrics["threshold"]
    if not radio.noisy_signaling or not threshold["mean"] or scenario.protocol.name == "full-csi":
        return None
    power = radio.downlink_power
    variance = radio.noise / (power * scenario.link.pilot_uses)
    joined = metrics["selected"]["mean"] * metrics["selected"]["count"]
    if joined * math.exp(-threshold["mean"] / variance) < 1:
        return None
    return Tail("noisy pilots admit devices that have almost no gain", 1)


def _outlier(metric: Mapping[str, Any]) -> Tail | None:
    """Find a tail in one round that has over five times the mean and a quarter of the variance."""
    mean = metric["mean"]
    std = metric["std"]
    most = metric["max"]
    if mean is None:
        return Tail("a round's error is infinite", 1)
    if std and most > 5 * mean and most - mean > std * math.sqrt((metric["count"] - 1) / 4):
        return Tail(f"one round has {number(most / mean, 2)} times the mean")
    return None


def _of_tails(scenario: Scenario, summary: Mapping[str, Any]) -> Named:
    """Yield a caveat if the error that is shown has a heavy tail. A figure in dB has none."""
    metrics = summary["metrics"]
    shown = error([(scenario, metrics)])
    if found := tail(scenario, metrics, shown.name):
        text = f"{shown.heading} ({shown.name}) {found}."
        if median := metrics[shown.name].get("median"):  # netsim 0.1 wrote none
            text += f" Quote the median, {number(median)}."
        yield "heavy_tail", text


def _of_outcomes(scenario: Scenario, summary: Mapping[str, Any]) -> Named:
    metrics = summary["metrics"]
    outcomes = summary["outcomes"]
    objective = scenario.objective
    for outcome, count in failed_rounds(outcomes).items():
        yield f"ended_{outcome}", f"{count:,} of {summary['rounds']:,} rounds ended as {outcome}."
    if summary.get(CHANGES_ITSELF):
        name = scenario.protocol.name
        if "solver" in summary["inputs"] or scenario.protocol._built_in:
            name += " or its solver"
        cure = "air.memory or radio.memory, with remembers = True"
        if scenario.learning and scenario.learning.own_aggregation:
            name = f"the aggregation {scenario.learning.aggregation}, or another plugin,"
            cure = "aggregator.memory or device.memory"
        if scenario.channel.custom:
            name = f"the channel model {scenario.channel.model}, or another plugin,"
            cure += ". A channel model should work out what lasts from `round` and cell.rng"
        text = (
            f"{name} changes itself between rounds, so it runs in one process, "
            f"and a resume or a replay begins at round 0. Keep its state in {cure}."
        )
        yield "changes_itself", text
    delivered = metrics["mse_aggregation"]["mean"]
    if objective.limit and delivered and delivered > 1.01 * objective.limit:
        miss = f"MSE/σ² is {number(delivered)}, over the limit of {number(objective.limit)}"
        if objective.min_snr_db is not None:
            short_db = 10 * math.log10(delivered / objective.limit)
            miss = f"SNR of a symbol is {number(short_db, 2)} dB under min_snr_db"
        cause = "devices precode on noisy or stale channels"
        if scenario.radio.phase_error_deg or scenario.radio.frequency_error:
            cause = "devices are out of phase, or precode on noisy or stale channels"
        if scenario.wide and _selects_on_centre(scenario):
            cause = "devices are selected on the centre subchannel, and may be weak on others"
        if scenario.network.neighbours:
            cause = "the limit allows for the noise alone, and the neighbours' sums add to it"
        if _misses_levels(scenario, summary):
            cause = "some devices may have missed the power level"
        yield "over_limit", f"The delivered {miss}: {cause}."
    code = gain_code(scenario.link)
    if objective.select and metrics["threshold"]["max"] == code.level(code.top):
        yield "top_code", "ζ reached the highest gain that can be coded. Raise link.gain_range_db."


def _selects_on_centre(scenario: Scenario) -> bool:
    """Whether the protocol is known to select on the centre, as only a built-in one can be."""
    protocol = scenario.protocol
    return protocol._built_in and getattr(protocol, "measure", "centre") == "centre"


def _of_intervals(scenario: Scenario, summary: Mapping[str, Any]) -> Named:
    topology = scenario.network.topology
    if summary.get(ALIKE):
        text = (
            f"The rounds seem correlated, so intervals are over batches of "
            f"{batch_size(summary['rounds']):,} rounds. They are too narrow if the correlation "
            "lasts longer than that."
        )
        yield "batches", text
    if too_short(scenario, summary["rounds"]):
        text = "Rounds stay correlated for so long that the intervals are too narrow."
        yield "too_short", f"{text} Sweep `seed`."
    if scenario.channel.custom:
        text = (
            f"Intervals are over batches of rounds. They are too narrow if {scenario.channel.model}"
            " keeps anything for longer than a batch. Sweep `seed` to cover that."
        )
        yield "own_channel", text
    holds = "An interval holds for one {}. Sweep `seed` to vary it."
    if topology.kind == "disc":
        yield "placement", holds.format("placement of the devices")
    elif topology.kind == "file" and (topology.shadowing_db or topology.path_loss != "power-law"):
        yield "shadowing", holds.format("draw of the shadowing")


def _of_stopping(scenario: Scenario, summary: Mapping[str, Any]) -> Named:
    stop = scenario.stop
    metrics = summary["metrics"]
    rounds = summary["rounds"]
    early = rounds < scenario.rounds and summary.get("complete")
    if LOOP in summary:
        if early:
            yield "stop", f"The loop ended after {rounds:,} of {scenario.rounds:,} rounds."
        return
    if stop.ci95 is None or stop.metric is None:
        return
    shown = error([(scenario, metrics)]).name
    if not may_stop(scenario):
        yield "stop", f"stop.ci95 was not applied, because {stop.metric} has no finite variance."
    elif early and tail(scenario, metrics, stop.metric):
        text = "stop.ci95 ended the run on an unreliable interval. Run a fixed number of rounds."
        yield "stop", text
    elif early and stop.metric == "mse" != shown:
        yield "stop", f"stop.ci95 watched mse, not the figure shown. Set stop.metric: {shown}."
