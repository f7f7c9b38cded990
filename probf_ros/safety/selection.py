"""Which constraint a config gets. Only that one is compiled."""

from importlib import import_module
from typing import Any

from probf_ros.config.sections import FilterConfig
from probf_ros.learning.learner import Learner
from probf_ros.safety.analysis.feasibility import decays_for
from probf_ros.safety.backup.constraint import BackupConstraint
from probf_ros.safety.cbf.levels import Levels
from probf_ros.safety.cbf.one_step import OneStepConstraint
from probf_ros.safety.constraint import Constraint


def make_constraint(learner: Learner, config: FilterConfig) -> Constraint:
    if config.constraint == "continuous":
        paper: Constraint = _load("probf_ros.paper.continuous:ContinuousConstraint")(learner, config)
        return paper
    if (own := learner.robot.robot.stop_predictor) and config.constraint != "one_step":
        return BackupConstraint(learner, config, _load(own)(learner, config))
    levels = Levels(learner.robot)
    return OneStepConstraint(learner, config, levels, decays_for(levels, config, learner.config.model_error))


def _load(name: str) -> Any:
    module, _, member = name.partition(":")
    return getattr(import_module(module), member)
