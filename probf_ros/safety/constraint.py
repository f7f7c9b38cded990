"""What a constraint has to say about a command, and how that is put to the operator."""

from probf_ros.safety.result import Status

MET, DECAY_MISSED, MARGIN_MISSED, LEVEL_NEGATIVE, OUTSIDE, UNSAFE, UNUSABLE = range(7)
"""From the best to the worst."""


def explain(verdict: int, barrier: str, achieved: float, wanted: float) -> tuple[Status, str]:
    """The status and the reason for any verdict but `MET`."""
    return {
        DECAY_MISSED: (
            Status.RELAXED,
            f"No command slows the approach to '{barrier}' as much as 'decay' asks.",
        ),
        MARGIN_MISSED: (
            Status.RELAXED,
            f"The margin to '{barrier}' is {achieved:.2f} standard deviations, short of {wanted:g}.",
        ),
        LEVEL_NEGATIVE: (
            Status.RELAXED,
            f"The robot is closing on '{barrier}' faster than 'decay' allows: the guarantee does not hold.",
        ),
        OUTSIDE: (Status.INFEASIBLE, f"The robot is outside '{barrier}'; the command leads it back."),
        UNSAFE: (Status.INFEASIBLE, f"No command keeps '{barrier}' safe; this is the least unsafe one."),
        UNUSABLE: (Status.FALLBACK, "The model or a barrier is not finite at this state."),
    }[verdict]
