"""The typed, validated parameters: the only place that knows their names and defaults."""

import reprlib
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, Field, dataclass, field, fields, replace
from pathlib import Path
from statistics import NormalDist
from typing import Any

from probf_ros.config.files import find_config, flatten, read_parameters
from probf_ros.config.readers import Reader, Unexpected, choice, flag, number, several, text, topic, whole
from probf_ros.errors import ConfigError, suggest
from probf_ros.support import limits

Numbers = tuple[float, ...]

_ANY = number()
_SIZE = number(0)
_POSITIVE = number(0, exclusive=True)
_ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides")
_PATHS = ("model", "checkpoint", "out", "bag")


def _one(read: Reader, default: Any, doc: str) -> Any:
    return field(default=default, metadata={"read": read, "doc": doc})


def _named(read: Reader, doc: str) -> Any:
    return field(default_factory=dict, metadata={"read": read, "doc": doc, "named": True})


@dataclass(frozen=True)
class SimulatorConfig:
    """The simulated world's truth, `simulator.*`. The filter never reads it."""

    parameters: Mapping[str, float] = _named(_ANY, "The true value of one of the robot's parameters.")
    spread: float = _one(
        number(0, 0.95),
        0.0,
        "Above 0, each run's true parameters are the estimates, each off by up to this fraction.",
    )
    friction: Mapping[str, float] = _named(_SIZE, "Viscous friction on a speed that the model lacks, 1/s.")
    dry_friction: Mapping[str, float] = _named(
        _SIZE, "Dry friction on a speed that the model lacks, as a deceleration."
    )
    noise: Numbers | None = _one(several(_SIZE), None, "The true sensor noise. Default: `state_noise`.")
    delay: Numbers | None = _one(
        several(_SIZE), None, "The true delay, s, or `[least, most]` to draw one per run. Default: `delay`."
    )
    change: Mapping[str, float] = _named(_POSITIVE, "A factor on one true parameter, from `change_time` on.")
    change_time: float = _one(_SIZE, 1.0, "Seconds into each test episode at which `change` sets in.")
    change_seconds: float = _one(_SIZE, 0.0, "How long `change` takes to set in; 0 is a step.")


@dataclass(frozen=True)
class CsvConfig:
    """How to read a CSV log, `csv.*`."""

    time: str = _one(text, "time", "The column that holds the time.")
    time_scale: float = _one(_POSITIVE, 1.0, "Seconds per unit of the time column.")
    columns: Mapping[str, str] = _named(text, "The column of a state or an input. Default: its own name.")
    delimiter: str = _one(choice("auto", ",", ";", "\t", "|"), "auto", "What separates the columns.")
    decimal: str = _one(choice("auto", ".", ","), "auto", "The decimal mark.")


@dataclass(frozen=True)
class Config:
    """Every parameter. Build one with `load_config` or `parse_config`, which validate it."""

    # The filter.
    robot: str = _one(text, MISSING, "A built-in robot's name, `file.py:Class`, or `module:Class`.")
    rate: float = _one(number(0.01, 100_000), MISSING, "Control ticks a second.")
    input_min: Numbers = _one(several(_ANY), MISSING, "The actuators' lower limits, one per input.")
    input_max: Numbers = _one(several(_ANY), MISSING, "The actuators' upper limits, one per input.")
    parameters: Mapping[str, float] = _named(_ANY, "Overrides one of the robot's estimates.")
    variables: Mapping[str, float] = _named(_ANY, "The first value of one of the robot's variables.")
    delta: float = _one(number(0, 100), 3.0, "The confidence margin, in standard deviations.")
    risk: float | None = _one(
        number(0, 0.5, exclusive=True),
        None,
        "In place of `delta`: the risk per barrier and tick, 1 - Φ(delta).",
    )
    learn: bool = _one(flag, True, "False freezes the model.")
    decay: Numbers | None = _one(
        several(_POSITIVE),
        None,
        "How fast a barrier may be approached, 1/s: one number, or one per derivative level. "
        "Default: the largest, up to 10, that the input bounds allow.",
    )
    model_error: float = _one(number(0, 10), 0.25, "How wrong the model may be, as a fraction: the prior.")
    state_noise: Numbers | None = _one(
        several(_SIZE),
        None,
        "The sensors' standard deviation, one per state. Default: the model's, or zeros.",
    )
    delay: float | None = _one(
        _SIZE, None, "Seconds from a measurement until its command acts. Default: the model's, or 0."
    )
    delay_error: float | None = _one(
        _SIZE,
        None,
        "How far off `delay` may be, s; the filter learns the rest. 0 trusts it. Default: 3 ticks.",
    )
    hold_ticks: float = _one(
        number(1, 20),
        1.0,
        "A command must stay safe if held this many ticks. Late ticks raise it for a while.",
    )
    constraint: str = _one(choice("auto", "continuous"), "auto", "`continuous` is the paper's formulation.")
    solver: str = _one(choice("ecos", "exact"), "ecos", "`exact` uses a compiled solution where one applies.")
    model: str = _one(text, "", "A model file to start from.")
    fallback_command: Numbers | None = _one(
        several(_ANY), None, "Sent when the state is unusable. Default: the robot's `fallback`, else zeros."
    )

    # The floor, for robots that drive on one.
    discs: Numbers = _one(several(_ANY), (), "Keep-out discs, as `[x, y, radius, x, y, radius, ...]`.")
    fence: Numbers = _one(several(_ANY), (), "The rectangle to stay in, `[x_min, x_max, y_min, y_max]`.")
    robot_radius: float = _one(_SIZE, 0.0, "Widens every disc and narrows the fence, m.")
    max_obstacles: int = _one(whole(0, 200), 8, "How many discs may arrive at run time, at once.")

    # The nodes.
    state_topic: str = _one(topic, "state", "Where the state arrives.")
    desired_topic: str = _one(topic, "command/desired", "Where the controller's command arrives.")
    safe_topic: str = _one(topic, "command/safe", "Where the safe command goes.")
    applied_topic: str = _one(topic, "", "What really reached the motors, past a multiplexer or a stop.")
    obstacle_topic: str = _one(topic, "obstacles", "Where discs arrive, as a `MarkerArray`.")
    state_type: str = _one(choice("joint_state", "odometry"), "joint_state", "The state's message type.")
    command_type: str = _one(
        choice("array", "twist", "twist_stamped"), "array", "The commands' message type."
    )
    state_timeout: float | None = _one(
        _POSITIVE, None, "Seconds from its arrival until a state is stale. Default: 10 ticks."
    )
    desired_timeout: float = _one(
        _POSITIVE, 0.5, "Seconds from its arrival until a desired command is stale."
    )
    stop_pub_timeout: float = _one(
        _SIZE,
        2.0,
        "With `twist` commands: seconds of zeros without a desired command, before falling silent.",
    )
    frame_id: str = _one(text, "odom", "The frame of simulated states and markers, where no state gives one.")
    autostart: bool = _one(flag, True, "The filter configures and activates itself.")
    shadow: bool = _one(flag, False, "Publish on `command/shadow`, and never on `safe_topic`.")
    refit_period: float = _one(
        _SIZE, 60.0, "Seconds between refits outside simulation; 0 waits for the service."
    )
    checkpoint: str = _one(
        text, "", "Where the trainer saves each model, and a restarted filter resumes from."
    )
    namespaces: tuple[str, ...] = _one(
        several(topic), (), "The robots that one trainer serves. Default: its own."
    )
    config_dir: str = _one(text, "", "Where relative paths start. The launch files set it.")

    # Simulation.
    episodes: int = _one(whole(0, 100_000), 5, "Training episodes.")
    test_episodes: int = _one(whole(0, 100_000), 0, "Episodes that the nodes run after those, with no refit.")
    episode_seconds: float = _one(number(0, 86_400, exclusive=True), 5.0, "The length of an episode.")
    seed: int = _one(whole(0, 2**32), 0, "Seeds the starts, the noise and the dither.")
    dither: float = _one(_SIZE, 0.0, "The standard deviation added to the desired command while training.")
    dither_ticks: int = _one(whole(1, 100_000), 10, "How long each value of the dither is held.")
    paper_gain: float | None = _one(
        _POSITIVE,
        None,
        "With `continuous`: require `h⁽ʳ⁾ + paper_gain·h >= 0`, as the paper's quadrotor does.",
    )
    paper_threshold: float = _one(_ANY, 0.0, "`evaluate` also counts the episodes with `h` below this.")
    lockstep: bool = _one(flag, False, "Every node waits for the others. The launch files set it.")
    realtime: bool = _one(flag, False, "The simulator runs against the wall clock, and waits for nobody.")
    out: str = _one(text, "", "The folder for a run's results.")
    record: bool = _one(flag, False, "Write a bag of the run into `out`.")
    simulator: SimulatorConfig = field(default_factory=SimulatorConfig)

    # Logs.
    bag: str = _one(text, "", "The bag that `replay_node` plays.")
    playback_rate: float = _one(number(0, 1000, exclusive=True), 1.0, "How fast `replay_node` plays it.")
    command_hold: float | None = _one(
        _POSITIVE,
        None,
        "Seconds that a logged command stays in force without a newer one. Default: for good.",
    )
    csv: CsvConfig = field(default_factory=CsvConfig)

    @property
    def dt(self) -> float:
        return 1.0 / self.rate

    @property
    def margin(self) -> float:
        """The confidence margin in standard deviations, whether `delta` or `risk` gave it."""
        return self.delta if self.risk is None else abs(NormalDist().inv_cdf(self.risk))

    @property
    def simulated(self) -> bool:
        """Whether the nodes run beside our own simulator."""
        return self.lockstep or self.realtime

    @property
    def stale_after(self) -> float:
        return 10 * self.dt if self.state_timeout is None else self.state_timeout

    @property
    def delay_doubt(self) -> float:
        return 3 * self.dt if self.delay_error is None else self.delay_error

    def without_truth(self) -> "Config":
        """What the filter may know."""
        return replace(self, simulator=SimulatorConfig())

    def to_parameters(self) -> dict[str, Any]:
        """What differs from the defaults, by dotted name, as ROS takes it. `parse_config` reads it back."""
        flat: dict[str, Any] = {}
        for name, spec in PARAMETERS.items():
            group, _, member = name.rpartition(".")
            value = getattr(getattr(self, group) if group else self, member)
            if spec.metadata.get("named"):
                flat |= {f"{name}.{key}": item for key, item in value.items()}
            elif value != spec.default:
                flat[name] = list(value) if isinstance(value, tuple) else value
        return flat

    def override(self, changes: Mapping[str, Any]) -> "Config":
        """A validated copy with other values. None restores a default."""
        return parse_config(_merge(self.to_parameters(), changes))


_GROUPS: dict[str, Any] = {"simulator": SimulatorConfig, "csv": CsvConfig}


def _specs() -> Iterator[tuple[str, Field[Any]]]:
    for spec in fields(Config):
        if spec.name in _GROUPS:
            yield from ((f"{spec.name}.{inner.name}", inner) for inner in fields(_GROUPS[spec.name]))
        else:
            yield spec.name, spec


PARAMETERS = dict(_specs())
"""Each parameter by dotted name. `metadata["doc"]` describes it; a `metadata["named"]` one takes `.NAME`."""


def load_config(source: str | Path, overrides: Mapping[str, Any] | None = None) -> Config:
    """Read a parameter file, or a built-in one by name. Paths in `overrides` start at the working folder."""
    path = find_config(source)
    written = _anchor(read_parameters(path), path.parent)
    return parse_config(_merge(written, _anchor(flatten(overrides or {}), Path.cwd())))


def parse_config(parameters: Mapping[str, Any]) -> Config:
    """Validate parameters, dotted or nested. Relative paths start at `config_dir` or the working folder."""
    flat = flatten(parameters)
    flat = _anchor(flat, Path(read_value("config_dir", flat.get("config_dir") or "")))
    values: dict[str, dict[str, Any]] = {group: {} for group in ("", *_GROUPS)}
    for name, value in flat.items():
        if value is None or name.split(".")[0] in _ROS_OWN:
            continue
        known = _known_name(name)
        group, _, member = known.rpartition(".")
        if known == name:
            values[group][member] = read_value(name, value)
        else:
            values[group].setdefault(member, {})[name[len(known) + 1 :]] = read_value(name, value)
    for name in ("robot", "rate", "input_min", "input_max"):
        if values[""].get(name) in (None, "", ()):
            raise ConfigError(f"The config needs '{name}'.")
    if {"delta", "risk"} <= values[""].keys():
        raise ConfigError("Give either 'delta' or 'risk', not both.")
    config = Config(**values[""], **{group: kind(**values[group]) for group, kind in _GROUPS.items()})
    _check_commands(config)
    _check_timing(config)
    _check_floor(config)
    _check_topics(config)
    return config


def read_value(name: str, value: Any) -> Any:
    """One parameter's clean value."""
    try:
        return PARAMETERS[_known_name(name)].metadata["read"](value)
    except Unexpected as expected:
        raise ConfigError(f"'{name}' must be {expected}, not {reprlib.repr(value)}.") from None


def _known_name(name: str) -> str:
    for known, spec in PARAMETERS.items():
        if not spec.metadata.get("named"):
            if name == known:
                return known
        elif name.startswith(f"{known}."):
            return known
        elif name == known:
            raise ConfigError(f"'{name}' takes named values, as in '{name}.NAME: VALUE'.")
    raise ConfigError(f"Unknown parameter {reprlib.repr(name)}{suggest(name, PARAMETERS)}")


def _merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    changes = flatten(changes)
    outdated = {"delta", "risk"} if {"delta", "risk"} & changes.keys() else set()
    return {name: value for name, value in base.items() if name not in outdated} | changes


def _anchor(flat: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Make the paths among the parameters absolute."""

    def absolute(path: str) -> str:
        return str((folder / (Path.home() / path[2:] if path.startswith("~/") else path)).absolute())

    anchored = {name: absolute(read_value(name, flat[name])) for name in _PATHS if flat.get(name)}
    file, _, kind = read_value("robot", flat.get("robot") or "").rpartition(":")
    if file.endswith(".py"):
        anchored["robot"] = f"{absolute(file)}:{kind}"
    return flat | anchored


def _check_commands(config: Config) -> None:
    for name in ("input_max", "fallback_command"):
        values = getattr(config, name)
        if values is not None and len(values) != len(config.input_min):
            raise ConfigError(
                f"'{name}' has {len(values)} entries, but 'input_min' has {len(config.input_min)}."
            )
    for low, high in zip(config.input_min, config.input_max, strict=True):
        if low >= high:
            raise ConfigError(f"'input_min' must be below 'input_max', but {low:g} is not below {high:g}.")


def _check_timing(config: Config) -> None:
    true_delay = config.simulator.delay
    if true_delay is not None and (len(true_delay) not in (1, 2) or true_delay[0] > true_delay[-1]):
        raise ConfigError("'simulator.delay' must be one number, or [least, most].")
    for name, seconds in (
        ("'delay' plus 'delay_error'", (config.delay or 0.0) + config.delay_doubt),
        ("'simulator.delay'", max(true_delay or (0.0,))),
    ):
        if seconds * config.rate > limits.DELAY_TICKS:
            raise ConfigError(
                f"{name} is {seconds:g} s, which is over the limit of {limits.DELAY_TICKS} ticks."
            )
    if config.decay == ():
        raise ConfigError("'decay' must hold at least one number.")


def _check_floor(config: Config) -> None:
    if len(config.discs) % 3 or any(radius < 0 for radius in config.discs[2::3]):
        raise ConfigError("'discs' must be x, y and a radius of at least 0, for each disc in turn.")
    if config.fence:
        if len(config.fence) != 4:
            raise ConfigError("'fence' must be [x_min, x_max, y_min, y_max].")
        x_min, x_max, y_min, y_max = config.fence
        if min(x_max - x_min, y_max - y_min) <= 2 * config.robot_radius:
            raise ConfigError("'fence' must be [x_min, x_max, y_min, y_max], with room for 'robot_radius'.")


def _check_topics(config: Config) -> None:
    for name in ("state_topic", "desired_topic", "safe_topic"):
        if not getattr(config, name):
            raise ConfigError(f"'{name}' must not be empty.")
