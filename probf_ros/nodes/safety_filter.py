"""`safety_filter_node`: a lifecycle node between the controller and the motors."""

import gc
import json
import sys
from collections.abc import Callable
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.lifecycle import LifecycleNodeMixin, TransitionCallbackReturn
from rclpy.parameter import Parameter
from std_msgs.msg import String
from std_srvs.srv import Trigger

from probf_ros.config import override
from probf_ros.errors import ConfigError, InputError, one_line
from probf_ros.interfaces.codec import codecs
from probf_ros.nodes.filter.black_box import BlackBoxLink
from probf_ros.nodes.filter.io import FilterIO
from probf_ros.nodes.filter.reporter import REFUSAL_SECONDS, Reporter
from probf_ros.nodes.filter.surroundings import MarkerFeed, TransformFeed
from probf_ros.nodes.ros import dds, names, process
from probf_ros.nodes.ros.base import ConfiguredNode
from probf_ros.nodes.ros.lifecycle import Managed
from probf_ros.nodes.ros.parameters import changes_in, declare
from probf_ros.runtime.checkpoints import resume
from probf_ros.runtime.decision import Level


class SafetyFilterNode(LifecycleNodeMixin, ConfiguredNode):
    """Services arrive on the executor's thread, and are carried out between two ticks."""

    def __init__(self) -> None:
        ConfiguredNode.__init__(self, "safety_filter")
        LifecycleNodeMixin.__init__(self)
        self._managed = Managed(self)
        self.config = self.config.without_truth()
        self._io: FilterIO | None = None
        self._feed, self._tf = MarkerFeed(self), TransformFeed(self)
        self._failure: Exception | None = None
        self._declaring = False
        self.add_on_set_parameters_callback(self._on_parameters)
        self.create_service(Trigger, names.RESET, self._on_reset)
        self._box, self._changed = BlackBoxLink(self), set[str]()
        self._settings = self.create_publisher(String, names.SETTINGS, dds.latched())
        self.create_service(Trigger, names.WRITE_BLACK_BOX, self._on_write_black_box)

    def work(self) -> None:
        try:
            if self.config.autostart:
                self.trigger_configure()
                if self._failure is not None:
                    raise self._failure
                self.trigger_activate()
            self._managed.started(by_itself=self.config.autostart)
            while True:
                self.loop.poll(1.0 if self._io is None else self._io.patience())
                if self._io is not None:
                    self._io.serve()
                self._box.settle(self._io is not None)
        finally:
            self._cleanup()  # after a crash too, the fallback is the last command
            self._box.close()

    def on_configure(self, state: Any) -> TransitionCallbackReturn:
        return self._transition(self._configure)

    def on_activate(self, state: Any) -> TransitionCallbackReturn:
        return self._transition(self._activate)

    def on_deactivate(self, state: Any) -> TransitionCallbackReturn:
        return self._transition(lambda: self._io.deactivate() if self._io else None)

    def on_cleanup(self, state: Any) -> TransitionCallbackReturn:
        return self._transition(self._cleanup)

    on_shutdown = on_error = on_cleanup

    def _transition(self, job: Callable[[], object]) -> TransitionCallbackReturn:
        try:
            self.loop.call(job)
        except Exception as error:  # rclpy would swallow it
            if self.loop.is_mine():
                self._failure = error  # autostart failed, and `work` ends with it
            else:
                self.get_logger().error(f"{one_line(error)}.")
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def _configure(self) -> None:
        config = self.config
        shield, refusal = resume(
            config, names.checkpoint_path(config, self.get_namespace()), self.get_logger()
        )
        parks = codecs("command_type")[config.command_type].parks
        if not (parks or shield.has_fallback or config.shadow or config.simulated):
            raise ConfigError(
                "The node needs 'fallback_command', or a `fallback` method on the robot, since zero "
                "would drop an arm: give the command to send when the state is lost."
            )
        self._declaring = True
        for name, value in shield.variables.items():
            if not shield.robot.defines("obstacle_variables"):
                declare(self, f"variables.{name}", float(value), "One of the robot's variables.")
        self._declaring = False
        gc.collect()
        gc.freeze()  # else a full collection walks all of SymPy and Numba in the middle of a tick
        self._io = FilterIO(self, shield, self._feed, self._tf)
        if refusal:
            self._io.runtime.notice("checkpoint", Level.WARN, refusal, REFUSAL_SECONDS)
        self._box.follow(self._io)
        self._tell_settings()
        self._reporter = Reporter(self, self._io)

    def _tell_settings(self) -> None:
        """So that a recording shows them."""
        settings = {"parameters": self.config.to_parameters(), "changed": sorted(self._changed)}
        self._settings.publish(message := String(data=json.dumps(settings)))
        self._box.tell(names.SETTINGS, message)

    def _activate(self) -> None:
        assert self._io is not None
        self._io.activate()
        config = self.config
        output = self.resolve_topic_name(names.SHADOW if config.shadow else config.safe_topic)
        self.get_logger().info(f"Filtering {self.resolve_topic_name(config.desired_topic)} into {output}.")

    def _cleanup(self) -> None:
        if self._io is not None:
            io, self._io = self._io, None
            io.close()
            self._reporter.close()
            gc.unfreeze()

    def _on_reset(self, request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        def reset() -> bool:
            if self._io is not None:
                self._io.reset()
            return self._io is not None

        response.success = self.loop.call(reset)
        response.message = "" if response.success else "The filter is not configured."
        return response

    def _on_write_black_box(self, request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        if not self._box.on:
            response.message = "The black box is off: in a simulation, or since 'black_box_megabytes' is 0."
        elif error := (bag := self.loop.call(self._box.write)).exception():
            response.message = f"{one_line(error)}."
        else:
            response.success, response.message = True, str(bag.result())
        return response

    def _on_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        try:
            if not self._declaring:
                self._change(changes_in(self, parameters))
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _change(self, changes: dict[str, Any]) -> None:
        for name, value in changes.items():
            if name.startswith(("use_sim_time", "black_box_")):
                raise ConfigError(f"'{name}' is read at start-up only.")
            if self._io is not None and value is None:
                raise ConfigError(f"'{name}' needs a value.")
        config, io = override(self.config, changes), self._io
        parsed = override(io.shield.config, changes) if io else None  # with a footprint from its topic

        def apply() -> None:
            if self._io is not None:
                self._io.shield.reconfigure(changes, parsed)
            self.config = config
            self._changed |= changes.keys()
            self._tell_settings()

        self.loop.call(apply)


def main() -> int:
    return process.run(SafetyFilterNode)


if __name__ == "__main__":
    sys.exit(main())
