"""The filter node without its topics: messages in, and decisions out."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from probf_ros.errors import ConfigError
from probf_ros.filter.safety_filter import SafetyFilter
from probf_ros.interfaces.codec import Batch, Codec, Foreign, Unusable, codecs_for, stamp_of
from probf_ros.interfaces.joint_trajectory import JointTrajectoryCodec, Trajectory, joints_of
from probf_ros.interfaces.timebase import LATE_TICKS, LONGEST_GAP
from probf_ros.interfaces.twist import PLANAR
from probf_ros.runtime.clock import SteadyClock
from probf_ros.runtime.clouds import point_sources
from probf_ros.runtime.decision import Complaint, Level
from probf_ros.runtime.follower import Goal, Outcome
from probf_ros.runtime.layout import LayoutFeed
from probf_ros.runtime.obstacles import Obstacles
from probf_ros.runtime.order import JointOrder
from probf_ros.runtime.playback import Playback
from probf_ros.runtime.supervisor import Supervisor
from probf_ros.scene.frames import Frames
from probf_ros.scene.markers import MarkerStore
from probf_ros.scene.transforms import TransformTree
from probf_ros.support.arrays import Array

_NOTICE_SECONDS = 2.0
"""For how long what was wrong with one message is told of."""
_STILL_THERE = 3.0
"""Intervals after a usable state within which an unusable one is taken for a rival publisher's."""
CLOCKS_AGREE = 0.02
"""Seconds by which two hosts' clocks may differ, so that no smaller age means anything."""
_USUAL_SECONDS = 10.0
"""How slowly a greater age becomes the usual one: the delay must have been learned by then."""


class Ages:
    """How old a topic's messages are as they arrive, by their stamps."""

    def __init__(self) -> None:
        self._recent: deque[float] = deque([math.nan], maxlen=3)
        self._usual, self._arrival = math.inf, 0

    def note(self, stamp: int, arrival: int) -> None:
        """A stamp that is hours away is on a clock of its own, and says nothing."""
        age = (arrival - stamp) * 1e-9
        self._recent.append(age if stamp and abs(age) < LONGEST_GAP else math.nan)
        share, self._arrival = min(abs(arrival - self._arrival) * 1e-9 / _USUAL_SECONDS, 1.0), arrival
        if math.isfinite(sum(self._recent)):  # it falls at once, but not for one wild stamp
            usual = min(self._usual, max(self._recent))
            self._usual = usual + share * (max(self.seconds, usual) - usual)

    @property
    def rise(self) -> float:
        """Seconds beyond the usual age; NaN where it is unknown."""
        return self.seconds - self._usual

    @property
    def seconds(self) -> float:
        """The least of the last few, since one straggler is no lag; NaN where it is unknown."""
        return min((age for age in self._recent if age == age), default=math.nan)


class FilterRuntime:
    """Hand each topic's messages to its `on_` method, and then poll the supervisor."""

    def __init__(
        self,
        shield: SafetyFilter,
        clock: SteadyClock,
        publish: Callable[[Array], None],
        tf: TransformTree,
        store: MarkerStore,
    ) -> None:
        self.shield, self.clock, config = shield, clock, shield.config
        self.states, self.commands = codecs_for(config, shield.robot)
        self._applied = codecs_for(config, shield.robot)[1]
        self._playback = Playback(self._applied, shield.robot.states)
        self.supervisor = Supervisor(shield, clock, publish)
        self.frames = Frames(config.frame_id, tf, getattr(shield.robot, "root_link", ""))
        self.obstacles = Obstacles(shield, store, self.frames)
        self.takes_obstacles = bool(config.obstacle_topic and shield.scene.axes)
        if config.obstacle_timeout and not self.takes_obstacles:
            raise ConfigError(
                "'obstacle_timeout' needs an 'obstacle_topic', and a robot that takes obstacles."
            )
        if config.command_fields != PLANAR and not self.commands.parks:
            raise ConfigError(
                f"'command_fields' are parts of a Twist, but 'command_type' is {config.command_type}."
            )
        self.supervisor.sources += [clock] * (not config.lockstep) + [self.obstacles] * self.takes_obstacles
        self.points = point_sources(shield, self.frames, self.supervisor.timebase.date)
        self.layout = LayoutFeed(shield, self.frames)
        self.supervisor.sources += [self.points] + [self.layout] * bool(self.layout.topics)
        self.active = False
        self.state_age, self.desired_age = Ages(), Ages()
        self._desired_stamp = 0
        self.publishers: Sequence[str] = ()
        """The nodes that publish on the state's topic. Whoever knows the graph keeps this up to date."""
        servo = getattr(shield.robot, "interface", "") in ("position", "velocity")
        nameless = servo and config.command_type == "array" and not self.supervisor.downstream
        self._order = JointOrder(joints_of(shield.robot.inputs)) if nameless else None
        self._foreign, self._usable_at = "", -math.inf
        self._reading: tuple[int, list[float]] = (0, [])
        self._jumped_at = deque([-math.inf], maxlen=3)
        self._notices: dict[object, tuple[Complaint, float]] = {}

    def on_states(self, batch: Batch) -> None:
        supervisor, topic = self.supervisor, self.shield.config.state_topic
        for message, steady in batch:
            arrival = self.clock.arrival(steady)
            try:
                stamp, values, problem = self._take(self.states, topic, message, arrival)
            except Foreign as phrase:
                self._foreign = str(phrase)
                continue
            if not problem:
                self._usable_at = arrival
                if math.isfinite(sum(values)):  # or it would misplace what is seen from the robot
                    self.frames.see(message)
                self._note_age(stamp, steady)
            elif len(self.publishers) > 1:
                self.notice("rival", Level.ERROR, f"A message on '{topic}' {problem}. {self._rivals()}")
                if arrival - self._usable_at < _STILL_THERE * supervisor.timebase.interval + self.clock.grain:
                    continue
            if (stamp, values) != self._reading:
                self._reading = (stamp, values)
                self.clock.world_moved(steady)
            if self.active:
                jumps = supervisor.timebase.jumps
                supervisor.on_state(stamp, np.array(values, float), problem, arrival)
                if supervisor.timebase.jumps > jumps:
                    self._note_jump(arrival)
                if not problem and (setpoint := self._playback.at(stamp, arrival, values)):
                    supervisor.on_applied(np.array(setpoint), arrival)
            elif self.takes_obstacles:
                self.obstacles.review(
                    arrival
                )  # what is seen from the robot must be placed before it moves on

    def on_desired(self, batch: Batch) -> None:
        for message, steady in batch[-1:] if self.active else ():
            arrival, topic = self.clock.arrival(steady), self.shield.config.desired_topic
            if self._follows(message, steady):
                return
            stamp, values, problem = self._take(self.commands, topic, message, arrival)
            if stamp != self._desired_stamp:  # Nav2's smoother repeats that of the last command it was given
                self._desired_stamp = stamp
                self.desired_age.note(stamp, self.clock.stamp(steady))
            self.supervisor.on_desired(np.array(values, float), problem, arrival)

    def start_of(self, trajectory: Trajectory, stamp: int, steady: float) -> float | None:
        """The clock's time of a trajectory's stamp, if it has one. Raises `Unusable`."""
        if not stamp:
            return None
        ahead = (stamp - self.clock.stamp(steady)) * 1e-9
        if (past := -ahead - trajectory.times[-1]) > self.shield.config.desired_timeout:
            raise Unusable(f"ended {past:.3g} s ago by its stamp, or is on another clock")
        if ahead > LONGEST_GAP:
            raise Unusable(f"starts in {ahead:.3g} s by its stamp, so it is on another clock")
        return self.clock.arrival(steady) + ahead

    def on_applied(self, batch: Batch) -> None:
        config = self.shield.config
        for message, steady in batch if self.active else ():
            arrival = self.clock.arrival(steady)
            with suppress(Unusable):
                if self._playback.takes(message, arrival):
                    continue
            values = self._take(self._applied, config.applied_topic or config.safe_topic, message, arrival)[1]
            self.supervisor.on_applied(np.array(values, float), arrival)

    def on_points(self, source: str, batch: Batch) -> None:
        message, steady = batch[-1]
        self.points.receive(source, message, self.clock.arrival(steady))

    def on_layout(self, parameter: str, batch: Batch) -> None:
        self.layout.receive(parameter, batch[-1][0])

    def notice(self, key: object, level: Level, sentence: str, seconds: float = _NOTICE_SECONDS) -> None:
        """Tell the operator for a while, in place of the last notice with that key."""
        self._notices[key] = (Complaint(level, sentence), self.clock.now() + seconds)

    def complaints(self, now: float) -> list[Complaint]:
        """What is amiss with the messages."""
        found = [complaint for complaint, until in self._notices.values() if now < until]
        last, topic = self.supervisor.last, self.shield.config.state_topic
        ended, seconds = self.supervisor.outage
        if now < ended + _NOTICE_SECONDS:
            sentence = (
                f"The filter did not run for {seconds:.2g} s, and its last command stood. "
                "Is the computer overloaded?"
            )
            found.append(Complaint(Level.WARN, sentence))
        if self._foreign and (last is None or (last.stamp is None and not last.early)):
            found.append(Complaint(Level.WARN, f"A message on '{topic}' {self._foreign}."))
        if len(self.publishers) > 1 and last and last.unprotected and last.stamp is not None and not found:
            found.append(Complaint(Level.WARN, self._rivals()))
        if self._order and last and self.supervisor.in_charge and np.isfinite(last.state).all():
            positions, speeds = np.split(last.state, 2)
            self._order.see(now, last.result.command, positions if self.supervisor.follower else speeds)
            found += [Complaint(Level.ERROR, it) for it in [self._order.complaint()] if it]
        return found

    def _follows(self, message: Any, steady: float) -> bool:
        """Take a desired message that is a whole trajectory, and say whether it is one."""
        codec, config, arrival = self.commands, self.shield.config, self.clock.arrival(steady)
        if not (
            isinstance(codec, JointTrajectoryCodec) and self.supervisor.follower and codec.is_whole(message)
        ):
            return False
        try:
            trajectory = codec.read_whole(message)
            start = self.start_of(trajectory, stamp_of(message), steady)
        except Unusable as phrase:
            self.supervisor.on_desired(np.full(len(codec.names), math.nan), str(phrase), arrival)
            return True
        self._remark(codec, config.desired_topic)
        self.supervisor.on_goal(Goal(trajectory, start, self.note_end, config.goal_tolerance), arrival)
        return True

    def note_end(self, outcome: Outcome, reason: str) -> None:
        """Of a trajectory. To be replaced or cancelled is no fault."""
        if outcome not in (Outcome.SUCCESSFUL, Outcome.INVALID_GOAL):
            self.notice("trajectory", Level.WARN, reason)

    def _note_age(self, stamp: int, steady: float) -> None:
        """A steady lag is learned as delay. A sudden one is not allowed for."""
        self.state_age.note(stamp, self.clock.stamp(steady))
        rise, dt = self.state_age.rise - self.clock.grain, self.shield.config.dt
        if rise > max(LATE_TICKS * dt, CLOCKS_AGREE):
            self.notice(
                "lag", Level.WARN, f"States have begun to arrive {rise:.2g} s later than they used to."
            )

    def _note_jump(self, now: float) -> None:
        """One jump is a bag that loops, and two are one wild stamp. More are two clocks, or a muddle."""
        self._jumped_at.append(now)
        self.state_age = Ages()
        if now - self._jumped_at[0] < _NOTICE_SECONDS:
            rivals = f" {self._rivals()}" * (len(self.publishers) > 1)
            self.notice(
                "jumps", Level.WARN, f"The states' stamps keep jumping, so little is learned.{rivals}"
            )

    def _rivals(self) -> str:
        topic, names = self.shield.config.state_topic, self.publishers
        return f"'{topic}' has {len(names)} publishers: {', '.join(names)}."

    def _take(self, codec: Codec, topic: str, message: Any, arrival: float) -> tuple[int, list[float], str]:
        """The stamp and the values; or NaN, and a phrase that says why."""
        try:
            stamp, values = codec.take(message, arrival)
        except Foreign:
            raise
        except Unusable as phrase:
            return stamp_of(message), [math.nan] * len(codec.names), str(phrase)
        self._remark(codec, topic)
        return stamp, values, ""

    def _remark(self, codec: Codec, topic: str) -> None:
        if codec.remark:
            self.notice(codec, Level.WARN, f"A message on '{topic}' {codec.remark}.")
