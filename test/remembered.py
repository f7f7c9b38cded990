"""Hundreds of tests build the same few filters. What takes longest in that is worked out once for each.

Each function here is pure, and its key holds all that it reads. The first call with a key is the real one.
"""

import copy
import functools
import pickle

import numpy as np

from probf_ros.arm import robot as arm
from probf_ros.config import files
from probf_ros.model.symbolic.hocbf import SymbolicBarriers
from probf_ros.safety import feasibility
from probf_ros.safety.backup.rollout import predictor


def remember_builds(patch):
    for module, name, key in (
        (files, "parse_yaml", lambda text, what, loader=None: (text, loader)),
        (feasibility, "sample_boundary", _boundary),
        (predictor, "tune", _tuning),
        (arm, "self_pairs", _links),
    ):
        patch.setattr(module, name, _remembering(getattr(module, name), key))


def _remembering(function, key):
    """A key of None is never remembered, nor is an error."""
    known = {}

    @functools.wraps(function)
    def remembered(*arguments):
        if (found := key(*arguments)) is None:
            return function(*arguments)
        if found not in known:
            known[found] = function(*arguments)
        return copy.deepcopy(known[found])

    return remembered


def _boundary(levels, config, decays):
    return _content(levels.robot, config.input_min, config.input_max, decays)


def _tuning(model, regulator, typical, rate_max):
    numbers = regulator.low, regulator.high, regulator.step, model.config.model_error, typical, rate_max
    return None if regulator.own else _content(model.robot, *numbers)


def _links(body, disabled):
    tree, pairs = body.tree, disabled if disabled is None else frozenset(disabled)
    joints = tree.parents, tree.origins, tree.slides, tree.leaders, tree.multipliers, tree.offsets
    numbers = *joints, tree.frames[0], body.chain.span(), body.length
    return pickle.dumps(body.links), pairs, *(np.array(each, float).tobytes() for each in numbers)


def _content(robot, *numbers):
    """Of a robot that is all equations."""
    barriers, *others = robot.barrier_sets
    if others or not isinstance(barriers, SymbolicBarriers):
        return None
    own = robot.parameters, robot.low, robot.high, robot.angles, robot.uncertain, barriers.rows.data
    symbols = barriers.equations.x, barriers.equations.u, barriers.equations.p, barriers.variables
    equations = *symbols, barriers.equations.rows, barriers.h.values()
    return *map(tuple, equations), *(np.array(each, float).tobytes() for each in (*own, *numbers))
