"""`trainer_node`: learns from the filters' samples, refits, and hands the models back."""

import os
import sys
from importlib import import_module

from probf_ros.nodes.robot_session import RobotSession
from probf_ros.nodes.ros import process
from probf_ros.nodes.ros.base import ConfiguredNode


class TrainerNode(ConfiguredNode):
    def __init__(self) -> None:
        super().__init__("trainer")
        self.config = self.config.without_truth()

    def work(self) -> None:
        if not self.config.lockstep:
            os.nice(10)  # on a shared host, the filter's ticks come first
        sessions = [
            RobotSession(self, namespace) for namespace in dict.fromkeys(self.config.namespaces or ("",))
        ]
        if self.config.episodes or not self.config.simulated:
            import_module("probf_ros.learning.gp.fit")  # torch loads now, and not when a model is awaited
        try:
            while True:
                self.loop.poll(0.1)
                for session in sessions:
                    session.serve()
        finally:
            for session in sessions:
                session.close()


def main() -> int:
    return process.run(TrainerNode)


if __name__ == "__main__":
    sys.exit(main())
