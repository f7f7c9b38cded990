"""The interface of a prediction of a robot's stop: a rollout, an arc or a closed form."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from probf_ros.learning.calibration import Calibration
from probf_ros.learning.health import Health
from probf_ros.learning.view import LearnedModel
from probf_ros.options.sections import FilterConfig
from probf_ros.safety.fallback import Fallback
from probf_ros.safety.socp.program import Socp, read_command
from probf_ros.scene.picture import StopPicture
from probf_ros.support.arrays import Array


class Check(NamedTuple):
    """What follows from one command, and the backup controller after it."""

    slack: float
    """At least 0 where the command is allowed; NaN where the model is not finite."""
    barrier: int
    """The one with the least margin."""
    margin: float
    """That margin along the stop, in standard deviations: negative where even the mean leaves the set."""


class Budget(NamedTuple):
    passes: int
    """How often a tick may expand the prediction and solve."""
    halvings: int
    """Of the line to the backup's command, if no pass found one that is allowed."""


class StopPredictor(ABC):
    """A `Family` makes one, or `Robot.stop_predictor` names it.

    It refuses, at load, a barrier that it cannot enforce. Each tick calls `prepare`, and then the others.
    """

    command: Array
    """(m,) the backup controller's, which is always allowed."""
    program: Socp
    """It may change the bounds and the metric from tick to tick."""
    decay: Array
    fallback: Fallback | None = None
    """Where it knows a better one than the robot's own."""
    calibration: Calibration | None = None
    """Where its σ follows the errors over whole stops."""
    fallback_stops = True
    """Whether the fallback is this stop, as a base's zero is. Otherwise the nominal model is asked."""
    intervention = "nearest"
    """Where the config gives none."""
    budgets = (Budget(2, 4), Budget(2, 2), Budget(2, 2))
    """For a tick that asks for all, some or none of the recovery. The later ones have the most rows."""

    def __init__(self, model: LearnedModel, config: FilterConfig) -> None:
        self.model, self.config = model, config

    @abstractmethod
    def prepare(self, t: float, desired: Array, delta: float, hold: float, h: Array) -> Check:
        """After the model has had the state: set `command` and `h`, and check that command."""

    @abstractmethod
    def check(self, u: Array, strict: bool) -> Check:
        """Unless `strict`, it allows for the linearisation's error, and asks for no recovery."""

    @abstractmethod
    def linearise(self, desired: Array, first: bool, recovery: float) -> float:
        """Fill `program` with the tightest few cones. Returns the `delta` to solve it for, or NaN.

        The `first` expansion is about the backup's command, and any later one about the last that was
        checked. `recovery`, from 1 to 0, scales what is asked beyond doing no worse than the backup.
        """

    def check_briefly(self, u: Array, strict: bool) -> Check:
        """As `check`, but of a command that is refused, only the sign of the slack need be right."""
        return self.check(u, strict)

    def most_share(self, u: Array) -> float:
        """Of a command that was refused: any larger share would be refused too."""
        return 1.0

    def target(self, desired: Array) -> Array:
        """After `prepare`: the command to come nearest to."""
        return desired

    def read(self, desired: Array, out: Array) -> None:
        """The solved program's command."""
        read_command(self.program, desired, out)

    def name(self, barrier: int) -> str:
        """What a reason calls a `Check`'s barrier."""
        return self.model.robot.barrier_names[barrier]

    def name_outside(self, index: int) -> str:
        """What it calls an entry of `h` that is negative."""
        return self.model.robot.barrier_names[index]

    def allow_for_timeout(self, seconds: float) -> float:
        """Where states cease, a command stands for this long. Returns the seconds that `hold` must cover."""
        return seconds

    def report(self, health: Health) -> Health:
        """With its own warnings and figures."""
        return health

    def picture(self) -> StopPicture | None:
        """Of the last tick, where it has one."""
        return None

    def sent(self, t: float, u: Array) -> None:  # noqa: B027
        """The tick's answer."""

    def reset(self) -> None:  # noqa: B027
        """Forget what belongs to an episode."""
