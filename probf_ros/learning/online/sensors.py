"""Learning each sensor's noise and resolution.

A one-tick error is  e = n' - F·n + the model's own,  so noise alone makes errors in a row *oppose* each
other: their covariance is -F·R, to which a steady model error and a white disturbance add nothing. It is
taken block by block, so that no glitch or transient has a say.
"""

import math

import numpy as np

from probf_ros.native.jit import kernel
from probf_ros.native.linalg import copy, fill
from probf_ros.native.struct import Struct, array, given, variable
from probf_ros.support.arrays import Array, Indices

_BLOCK = 16  # errors. Noise is new in each sample, so this and the next are counts at any rate
_MEMORY = 32.0  # blocks: their 512 errors give its σ to within a tenth or so
_CHANCE = 1 / _BLOCK  # the opposition that taking off a block's mean makes by itself
_SIGNIFICANT = 0.65  # 2.75 standard deviations of one block's correlation, where there is no noise
_LEAST_CORRELATION = 0.15  # less is a small part of the errors, and the residual variance covers it
_UNPROVEN = 4  # blocks, within which noise has as a rule become significant
_BELIED = 0.2  # of the errors. Noise belies about half of them or more, and exact sensors hardly any
_PURE_CORRELATION, _PURE_SIZE = 0.41, 1.82  # of noise alone in such blocks, the second in variances
_LEAST_SLOPE = 0.3  # of F; a state that forgets itself within a tick hides its noise from this test
_EXACT, _WORST = 1e-6, 0.05  # of a range: less noise is none, and more is a broken sensor
_OFF_LATTICE = 0.02  # quanta, which leaves room for single precision
_MOST_QUANTA = 200.0  # a longer step says nothing about the lattice
_CONFIRMED = 8  # steps in a row that lie on it


class Sensors(Struct):
    """For n states. Undeclared `noise` is a model's estimate, which counts for half of the memory."""

    declared: bool  # whether the config gives the noise, which is then not learned
    width: Array = given("n")  # of each state's range
    resolution: Array = array("n")  # the least change that has been seen; 0 before the first
    quantum: Array = array("n")  # the greatest common divisor of all changes
    confirmations: Array = array("n")  # steps in a row that were multiples of it
    errors: Array = array("n")  # the last ones
    unbroken: bool = variable(False)  # whether the next follow those with no gap or outlier between
    in_block: int = variable(0)  # errors in this block
    sums: Array = array("n")  # the block's sum of (a + b)/2, for each two errors a and b in a row
    products: Array = array("n")  # its sum of a·b
    squares: Array = array("n")  # its sum of (a² + b²)/2
    changes: Array = array("n")  # how often the measurement changed in it
    first_squares: Array = array("n")  # the mean square of the latest errors, while noise is unproven
    belied: float = variable(0.0)  # the share of those that the positions did not bear out
    blocks: Array = given("n")  # how many have been taken
    correlation: Array = given("n")  # the blocks' mean opposition, beyond chance
    log_size: Array = given("n")  # the blocks' mean logarithm of the errors' variance

    def __init__(self, noise: Array, declared: bool, width: Array) -> None:
        known = noise > 0
        super().__init__(
            declared=declared,
            width=width,
            blocks=known * _MEMORY / 2,
            correlation=np.where(known, _PURE_CORRELATION, 0.0),
            log_size=np.log(np.where(known, _PURE_SIZE * noise**2, 1.0)),
        )


@kernel
def track_resolution(sensors: Sensors, moved: Array) -> None:
    for i in range(len(moved)):
        step, quantum = abs(moved[i]), sensors.quantum[i]
        if step == 0.0:
            continue
        sensors.resolution[i] = min(step, sensors.resolution[i] or _WORST * sensors.width[i])
        if quantum == 0.0:
            sensors.quantum[i] = step
        elif step < _MOST_QUANTA * quantum:
            rest = abs(step - quantum * np.rint(step / quantum))  # one step of Euclid's algorithm
            if rest < _OFF_LATTICE * min(quantum, step):
                sensors.confirmations[i] += 1
            else:
                sensors.quantum[i], sensors.confirmations[i] = rest, 0.0


@kernel
def suspect_noise(
    sensors: Sensors, labels: int, uncertain: Indices, errors: Array, influence: Array, out: Array
) -> None:
    """Until noise could be proven, set the variance that each row's label may have from it.

    The weights would otherwise be fitted to that noise, and be sure of it for good. The speeds' errors are
    suspect while the positions often belie them. `errors` are the states', after this many `labels`.
    """
    fill(out, 0.0)
    if sensors.declared or labels >= _UNPROVEN * _BLOCK:
        return
    rate, belied, positions = 1.0 / min(labels + 1, _BLOCK / 2), 0, 0
    for row, i in enumerate(uncertain):
        sensors.first_squares[i] += rate * ((errors[i] / influence[i, row]) ** 2 - sensors.first_squares[i])
        for j in range(len(errors)):
            if j == i or influence[j, row] == 0.0:
                continue
            expected = 0.0
            for other, k in enumerate(uncertain):
                expected += influence[j, other] * errors[k] / influence[k, other]
            positions += 1
            belied += abs(errors[j] - expected) > abs(expected) + _EXACT * sensors.width[j]
    sensors.belied += rate * (belied / max(positions, 1) - sensors.belied)
    for row, i in enumerate(uncertain):
        out[row] = sensors.first_squares[i] if sensors.belied > _BELIED else 0.0


@kernel
def track_noise(
    sensors: Sensors, errors: Array, moved: Array, jacobian: Array, dt: float, noise: Array
) -> bool:
    """Take one tick's errors. True where the variances `noise` were revised."""
    sums, products, squares, changes = sensors.sums, sensors.products, sensors.squares, sensors.changes
    sensors.in_block += sensors.unbroken
    for i in range(len(errors) if sensors.unbroken else 0):
        a, b = errors[i], sensors.errors[i]
        sums[i] += 0.5 * (a + b)
        products[i] += a * b
        squares[i] += 0.5 * (a * a + b * b)
        changes[i] += moved[i] != 0.0
    sensors.unbroken = True
    copy(sensors.errors, errors)
    if sensors.in_block < _BLOCK:
        return False
    sensors.in_block = 0
    for i in range(len(errors)):
        steady = sums[i] ** 2 / _BLOCK
        spread = squares[i] - steady
        if changes[i] and 1e-12 * steady < spread < math.inf:  # an encoder at rest shows nothing of its noise
            sensors.blocks[i] += 1
            rate, opposition = 1.0 / min(sensors.blocks[i], _MEMORY), (steady - products[i]) / spread
            sensors.correlation[i] += rate * (opposition - _CHANCE - sensors.correlation[i])
            sensors.log_size[i] += rate * (math.log(spread / _BLOCK) - sensors.log_size[i])
            noise[i] = _variance(sensors, i, min(max(1.0 + jacobian[i, i] * dt, _LEAST_SLOPE), 1.0))
        sums[i] = products[i] = squares[i] = changes[i] = 0.0
    return True


@kernel
def _variance(sensors: Sensors, i: int, slope: float) -> float:
    correlation, size, variance = sensors.correlation[i], math.exp(sensors.log_size[i]), 0.0
    if correlation > max(_SIGNIFICANT / math.sqrt(sensors.blocks[i]), _LEAST_CORRELATION):
        variance = min(correlation / _PURE_CORRELATION, 1.0) * size / (_PURE_SIZE * slope)
    # Slow motion makes rounding errors last, which hides them from the correlation. Exact steps of one size,
    # as at a steady speed, are a lattice too, but leave no errors.
    if sensors.confirmations[i] >= _CONFIRMED:
        variance = max(variance, min(sensors.quantum[i] ** 2 / 12.0, size))
    width = sensors.width[i]
    return min(variance, (_WORST * width) ** 2) if variance > (_EXACT * width) ** 2 else 0.0
