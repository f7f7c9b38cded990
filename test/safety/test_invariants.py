"""Whatever `step` is given, it answers with a sane command and a truthful status."""

import functools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule
from rigs import Rig

from probf_ros import SafetyFilter, Status

ANY = st.floats() | st.floats(-2, 2) | st.sampled_from([0.0, 1e-300, 1e150, 1e308, -1e308, None, "x"])
KINDS = [
    ("segway", "auto", "ecos"),
    ("segway", "continuous", "ecos"),
    ("quadrotor", "auto", "exact"),
    ("diff_drive", "auto", "ecos"),
    ("pendulum", "auto", "exact"),
]


@functools.cache
def shared(robot, constraint, solver):
    return SafetyFilter.from_config(robot, constraint=constraint, solver=solver)


def usable(values):
    return all(isinstance(value, float) and math.isfinite(value) for value in values)


def checked_step(shield, t, x, desired, applied=None):
    result, config = shield.step(t, x, desired, applied), shield.config
    assert (config.input_min <= result.command).all() and (result.command <= config.input_max).all()
    assert bool(result.reason) == (result.status.code >= Status.RELAXED.code)
    assert 0 <= result.delta <= shield.delta
    if not usable([t, *x, *desired]):
        assert result.status is Status.FALLBACK
    if not usable([t, *x]):
        assert np.array_equal(result.command, shield.fallback())
    if result.status in (Status.PASSED, Status.MODIFIED):
        assert (result.command.tolist() == list(desired)) == (result.status is Status.PASSED)
        assert result.delta == shield.delta
        assert (result.h >= 0).all()
    return result


def check_model(shield):
    model = shield.model()
    assert all(np.isfinite(part).all() for part in (model.mean, model.covariance, model.fast, model.slow))
    assert np.linalg.eigvalsh(model.covariance)[0] > -1e-12


@pytest.mark.parametrize("kind", KINDS, ids="-".join)
@settings(max_examples=60)
@given(data=st.data())
def test_any_sequence_gets_sane_commands(kind, data):
    shield = shared(*kind)
    states = st.tuples(
        *(st.floats(low, high) for low, high in zip(shield.compiled.low, shield.compiled.high, strict=True))
    )
    states |= st.tuples(*[ANY] * len(shield.robot.states))
    commands = st.tuples(*[ANY] * len(shield.robot.inputs))
    shield.reset()
    for tick in range(8):
        t = data.draw(
            st.just(tick / shield.config.rate) | ANY if tick % 4 == 3 else st.just(tick / shield.config.rate)
        )
        checked_step(shield, t, data.draw(states), data.draw(commands), data.draw(st.none() | commands))
    check_model(shield)


class Abuse(RuleBasedStateMachine):
    """A pendulum that is driven for real, between anything else that a caller may do."""

    @initialize(solver=st.sampled_from(["ecos", "exact"]))
    def start(self, solver):
        self.rig = Rig("pendulum", solver=solver)
        self.shield = self.rig.shield

    @rule(ticks=st.integers(1, 40))
    def drive(self, ticks):
        world = self.rig.world
        for _ in range(ticks):
            x = world.measure().tolist()
            world.advance(
                checked_step(self.shield, world.t, x, self.rig.controller(world.t, x).tolist()).command
            )

    @rule(x=st.tuples(ANY, ANY), desired=st.tuples(ANY), applied=st.none() | st.tuples(ANY))
    def glitch(self, x, desired, applied):
        self.rig.world.advance(checked_step(self.shield, self.rig.world.t, x, desired, applied).command)

    @rule(t=ANY)
    def leap(self, t):
        checked_step(self.shield, t, (0.0, 0.0), (0.0,))

    @rule(delta=st.floats(0, 100), learn=st.booleans(), late=st.floats())
    def tune(self, delta, learn, late):
        self.shield.delta, self.shield.learn = delta, learn
        self.shield.late(late)

    @rule()
    def reset(self):
        self.shield.reset()

    @rule()
    def swap_in_its_own_model(self):
        self.shield.adopt(self.shield.stage_model(self.shield.export_model()))

    @invariant()
    def the_model_is_sound(self):
        check_model(self.shield)


TestAbuse = Abuse.TestCase
TestAbuse.settings = settings(max_examples=25, stateful_step_count=25)
