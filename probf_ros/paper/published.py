"""The two experiments of the ProBF paper (Kumar, Liu, Fisac, Adams, Ramadge; arXiv:2112.12210)."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Experiment:
    violations: dict[str, tuple[float, float]]
    """By method: the mean and the standard deviation across runs, in percent."""
    starts: tuple[tuple[float, ...], ...]
    """Those of its comparison figure."""
    scenarios: tuple[tuple[str, str, int], ...]
    """Beyond the paper: a scenario, a method, and how many times the table's number of trials it gets."""
    sweeps: tuple[str, ...] = ("",)
    """The scenarios in which `delta` is swept; the empty one is the paper's protocol."""


EXPERIMENTS = {
    "segway": Experiment(
        violations={"neural": (47.0, 30.6), "paper": (24.0, 22.7)},
        starts=((0.0, 0.2, 0.2, 0.1), (0.0, 0.22, 0.2, 0.09)),
        scenarios=(
            ("first_episode", "probf", 3),
            ("sensors", "probf", 3),
            ("sensors", "oracle", 3),
            ("unknown_delay", "probf", 1),
            ("unknown_delay_noisy", "probf", 1),
            ("payload", "probf", 1),
            ("battery", "probf", 1),
        ),
        sweeps=("", "sensors"),
    ),
    # The paper starts these "left-bottom" and "top-right" in its region: we take the corners.
    "quadrotor": Experiment(
        violations={"neural": (38.8, 21.3), "paper": (11.1, 11.9)},
        starts=tuple((corner, corner, 0.0, 0.0, 0.0, 0.0, 1.5 * 9.81, 0.0) for corner in (1.8, 2.2)),
        scenarios=(("untrained", "probf", 1), ("sensors", "probf", 1), ("payload", "probf", 1)),
    ),
}
