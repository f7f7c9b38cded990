"""The interface of a constraint, which turns a state and a desired command into a safe one."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Any

import numpy as np

from probf_ros.errors import ConfigError
from probf_ros.learning.calibration import Calibration
from probf_ros.learning.health import Health
from probf_ros.learning.persistence.model import Model
from probf_ros.learning.view import LearnedModel
from probf_ros.options.config import Config
from probf_ros.options.sections import FilterConfig
from probf_ros.safety.fallback import Fallback
from probf_ros.safety.result import Cause
from probf_ros.safety.socp.solvers import EcosSolver
from probf_ros.safety.trace import Trace
from probf_ros.scene.picture import StopPicture
from probf_ros.support.arrays import Array

MET = 0
"""A constraint's outcome is this, or the value of a `Cause`."""

REASONS = {
    Cause.DECAY_MISSED: "No command slows the approach to '{barrier}' as much as 'decay' asks.",
    Cause.MARGIN_MISSED: "The margin to '{barrier}' is {achieved:.2f} standard deviations, "
    "short of {wanted:g}.",
    Cause.LEVEL_NEGATIVE: "The robot is closing on '{barrier}' faster than 'decay' allows: "
    "the guarantee does not hold.",
    Cause.OUTSIDE: "The robot is outside '{barrier}'; no command that leads further out is let through.",
    Cause.UNSAFE: "No command keeps '{barrier}' safe; this is the least unsafe one.",
    Cause.MODEL_NOT_FINITE: "The model or a barrier is not finite at this state.",
    Cause.STATE_FROZEN: "The state in '{barrier}' has not changed, though its command has: a sensor is "
    "frozen, or the joint is held. Its set-point stays near.",
}


class Constraint(ABC):
    """The caller writes `desired`, and reads `command` and `h`."""

    decay: Array
    solver: EcosSolver
    fallback: Fallback | None = None
    """Where it knows a better one than the robot's own."""
    calibration: Calibration | None = None
    """Where its σ follows the errors over whole stops."""
    fallback_stops = False
    """Whether the fallback is known to be a stop. Otherwise the nominal model is asked."""
    safe_if_held = False
    """Whether its commands are safe even if a sensor that stands still is dead. It then reports that."""
    least_hold = 0.0
    """Ticks for which each command must stay safe, in case states cease."""
    refused = 0
    """The barrier that last refused a desired command."""

    def __init__(self, model: LearnedModel, config: FilterConfig) -> None:
        self.model, self.config, m = model, config, len(config.input_min)
        self.h = np.zeros(len(model.robot.barrier_names))
        self.desired, self.command = np.zeros(m), np.zeros(m)

    @abstractmethod
    def decide(self, t: float, delta: float, hold: float) -> tuple[int, int, float, bool]:
        """After the model has had the state: set `h` and `command`, and record that as sent.

        Returns the outcome, its barrier, the margin reached, and whether the command is the desired one.
        """

    @abstractmethod
    def kind(self, barrier: int) -> str:
        """How a barrier is enforced, for `probf check`."""

    @abstractmethod
    def compile(self) -> None:
        """Run the kernels that a first tick might not reach."""

    def ignored(self) -> list[str]:
        """A sentence for each setting that this constraint does not honour."""
        found = []
        kinds = {self.kind(b) for b in range(len(self.h))}
        if self.config.hold_ticks > 1 and kinds & {"high-order", "continuous"}:
            found.append("'hold_ticks' has no effect on a high-order or a continuous constraint.")
        if self.config.input_rate_max and kinds != {"backup"}:
            found.append("Only 'constraint: backup' plans on 'input_rate_max'.")
        return found

    def name(self, barrier: int) -> str:
        """What a reason calls the barrier that `decide` last named."""
        return self.model.robot.barrier_names[barrier]

    def blocker(self) -> str:
        """After a tick that changed the desired command: what refused it."""
        return self.model.robot.barrier_names[self.refused]

    def reconfigure(self, config: Config, names: Collection[str]) -> None:
        """Take the new values of these parameters. Where one cannot change, it raises, and none does."""
        raise ConfigError(f"'{min(names)}' changes only while the node is unconfigured, or in a new filter.")

    def reset(self) -> None:  # noqa: B027
        """Forget what belongs to an episode."""

    def allow_for_timeout(self, seconds: float) -> None:
        self.least_hold = seconds * self.config.rate

    def keep_to_line(self, keep: bool) -> None:  # noqa: B027
        """While true, a servo's set-point moves only toward the desired one, as under `scale`."""

    def report(self, health: Health) -> Health:
        """With its own warnings and figures."""
        return health

    def picture(self) -> StopPicture | None:
        return None

    def refit(self) -> str:
        """Where it has a model of its own: fit that, and say what became of it."""
        return ""

    def coverage(self, trace: Trace) -> float:
        """The share of an episode's errors inside ±2σ of the model that this constraint uses; or NaN."""
        _, error, sigma = trace.forecast[:, :, self.model.robot.uncertain].transpose(1, 0, 2)
        known = np.isfinite(error)
        return float(np.mean(np.abs(error[known]) <= 2 * sigma[known])) if known.any() else np.nan

    def export(self) -> dict[str, Array]:
        """What it has learned by itself. `stage` checks that in a model, for `adopt`."""
        return {}

    def stage(self, saved: Model) -> Any:
        return None

    def adopt(self, staged: Any) -> None:  # noqa: B027
        """Swap in what `stage` returned."""
