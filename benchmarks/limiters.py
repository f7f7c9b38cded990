"""`diff_drive` on its first drive at a disc, behind a driver that limits acceleration: where it stops."""

import itertools
import math

import numpy as np

from probf_ros import SafetyFilter

SPEEDS, LIMITS, LAGS = (0.3, 0.7, 1.0, 1.5), (0.3, 0.5, 1.0, 2.0, 3.0), (0.02, 0.2)
STEP = 0.005


def least_gap(speed, limit, lag, declared):
    """The limiter works on the command, as ros2_control's does, and the wheels lag behind it."""
    bounds = {"input_min": [-speed, -2.0], "input_max": [speed, 2.0]}
    rates = {"input_rate_max": [limit, 4.0]} if declared else {}
    shield = SafetyFilter.from_config("diff_drive", discs=[8.0, 0.0, 0.4], fence=[], **bounds, **rates)
    x = v = limited = 0.0
    least, dt = math.inf, shield.config.dt
    for tick in range(round((8.0 / speed + 14.0) / dt)):
        result = shield.step(tick * dt, [x, 0.0, 0.0, v, 0.0], [speed, 0.0])
        least = min(least, result.h.min())
        for _ in range(round(dt / STEP)):
            limited += np.clip(result.command[0] - limited, -limit * STEP, limit * STEP)
            v += (limited - v) * -math.expm1(-STEP / lag)
            x += v * STEP
    return least


def main():
    for declared in (False, True):
        gaps = 100 * np.array(
            [least_gap(*case, declared) for case in itertools.product(SPEEDS, LIMITS, LAGS)]
        )
        print(f"declared {declared}: {len(gaps)} drives, {gaps.min():.1f} to {gaps.max():.1f} cm")


if __name__ == "__main__":
    main()
