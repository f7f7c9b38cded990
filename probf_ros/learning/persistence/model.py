"""What has been learned, as plain data, and whether it belongs to a given robot."""

from dataclasses import dataclass, field, replace

import numpy as np

from probf_ros.errors import ModelError
from probf_ros.learning.gp.basis import Prior
from probf_ros.learning.store import Labels, split
from probf_ros.model.compiled import CompiledRobot
from probf_ros.support.arrays import Array


@dataclass(frozen=True)
class Signature:
    """The nominal model that a residual was learned against. Barriers, ranges and bounds may change."""

    robot: str
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    uncertain: tuple[str, ...]
    angles: tuple[str, ...]
    parameters: dict[str, float]
    probes: Array
    """Rows of (x, u, f(x, u)). Numbers outlive SymPy's way of printing, and notice any edit that matters."""


@dataclass(frozen=True)
class Model:
    """A posterior over N weights for r uncertain rows, with what is needed to go on learning."""

    signature: Signature
    prior: Prior
    mean: Array
    covariance: Array
    fast: Array
    """(r,) the residual variances."""
    slow: Array
    labels: int
    rate: float
    delay: float
    delay_settled: bool
    state_noise: Array
    data: Array
    """The archive of a `Store`, for refits."""
    stride: int
    limits: Array = field(default_factory=lambda: np.zeros((0, 0)))
    """(3, m) as a `Labeller`'s, with ±1e18 for none; or empty."""
    exact: dict[str, Array] = field(default_factory=dict)
    """The exact GPs of `constraint: continuous`, where there are any."""
    scene: dict[str, Array] = field(default_factory=dict)
    """What a `Scene` has learned of how things move."""
    actuator: dict[str, Array] = field(default_factory=dict)
    """An `Actuator`'s export, such as what a base knows of its drive."""

    @property
    def labels_kept(self) -> Labels:
        """`data`, by its columns."""
        return split(self.data, len(self.signature.states), len(self.signature.inputs))

    def with_friction(self, like: Prior) -> "Model":
        """For one that has none: it predicts the same, and may go on to learn those weights."""
        prior = replace(self.prior, damping=like.damping, losses=like.losses)
        added = prior.size - self.prior.size
        mean, covariance = np.pad(self.mean, (0, added)), np.pad(self.covariance, (0, added))
        return replace(self, prior=prior, mean=mean, covariance=covariance)


def sign(robot: CompiledRobot, x: Array, u: Array) -> Signature:
    described = robot.robot
    return Signature(
        robot=type(described).__name__,
        states=tuple(described.states),
        inputs=tuple(described.inputs),
        uncertain=tuple(described.states[i] for i in robot.uncertain),
        angles=tuple(described.angles),
        parameters=dict(described.parameters),
        probes=np.hstack([x, u, robot.derivative(x, u)]),
    )


def check_fits(model: Model, robot: CompiledRobot, ours: Signature) -> None:
    theirs = model.signature
    for member in ("states", "inputs", "uncertain", "angles", "parameters"):
        found, wanted = tuple(getattr(theirs, member)), tuple(getattr(ours, member))
        if found != wanted:
            raise ModelError(
                f"The model is another robot's ({theirs.robot}): it has {member} ({', '.join(found)}), "
                f"where {ours.robot} has ({', '.join(wanted)})."
            )
    for name, value in ours.parameters.items():
        if not np.isclose(theirs.parameters[name], value, rtol=1e-9, atol=0.0):
            raise ModelError(
                f"The model was learned with parameters.{name} = {theirs.parameters[name]!r}, "
                f"but this robot has {value!r}."
            )
    x, u, rates = np.split(theirs.probes, np.cumsum([len(ours.states), len(ours.inputs)]), axis=1)
    if not np.allclose(robot.derivative(x, u), rates, rtol=1e-7, atol=1e-9 * np.abs(rates).max()):
        raise ModelError(
            f"The model is another robot's: it was learned with other dynamics than {ours.robot}'s."
        )
