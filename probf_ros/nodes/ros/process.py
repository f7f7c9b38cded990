"""A node's process, from `rclpy.init` to its exit status."""

import gc
import json
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from probf_ros.errors import InputError, one_line
from probf_ros.native.progress import progress
from probf_ros.nodes.ros.names import EVENTS_VARIABLE, PARENT_VARIABLE
from probf_ros.nodes.ros.wait_set import Stopped

if TYPE_CHECKING:  # the watchdog is spared all that reading a config imports
    from probf_ros.nodes.ros.base import ConfiguredNode
    from probf_ros.nodes.watchdog import WatchdogNode

    Worker = ConfiguredNode | WatchdogNode

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_PATIENCE = 3.0
"""Seconds that a node gets to end by itself. It may be deep in a compilation or a fit."""


def run(build: Callable[[], "Worker"]) -> int:
    """Run a node until it ends, a signal comes or its parent is gone. 0, 1 for a crash, 2 for bad input."""
    return _Process(build).run()


class _Process:
    """The main thread only watches, so that a signal is heeded whatever the node is doing."""

    def __init__(self, build: Callable[[], "Worker"]) -> None:
        self._build = build
        self._node: Worker | None = None
        self._status = 0
        self._ending = False

    def run(self) -> int:
        for number in _SIGNALS:
            signal.signal(number, self._on_signal)
        # Python's default would let a side thread keep a tick waiting for 5 ms.
        sys.setswitchinterval(1e-4)
        try:
            # rclpy's own handler would shut the context down before a last command could go out.
            rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        except Exception as error:
            reason = one_line(error).partition(", at ")[0]
            _complain(f"ROS refused the arguments or the parameter file: {reason}.")
            return 2
        if EVENTS_VARIABLE in os.environ:
            progress.show = partial(tell, "compiling")
        parent = os.environ.get(PARENT_VARIABLE)
        worker = threading.Thread(target=self._work, name="work", daemon=True)
        worker.start()
        while worker.is_alive() and not self._ending and parent in (None, str(os.getppid())):
            worker.join(0.1)
        self._ending = True
        for number in _SIGNALS:
            # Python takes its handlers away as it exits, and a late signal would then kill the process.
            signal.signal(number, signal.SIG_IGN)
        if self._node is not None:
            self._node.loop.stop()
        worker.join(_PATIENCE)
        if worker.is_alive():
            sys.stderr.flush()
            os._exit(self._status)
        if self._node is not None:
            self._executor.shutdown(timeout_sec=1.0)
            self._spinner.join(1.0)
            self._node.destroy_node()
        rclpy.shutdown()
        gc.freeze()  # else Python's exit walks all of SymPy and Numba, and launch loses patience
        return self._status

    def _on_signal(self, *_: object) -> None:
        self._ending = True

    def _work(self) -> None:
        try:
            node = self._build()
            self._executor = SingleThreadedExecutor()
            self._executor.add_node(node)
            self._spinner = threading.Thread(target=self._spin, args=(node,), name="services", daemon=True)
            self._spinner.start()
            self._node = node
            if not self._ending:
                node.work()
        except Stopped:
            pass
        except InputError as error:
            self._status = 2
            _complain(str(error))
        except OSError as error:
            self._status = 2 if error.filename else 1
            _complain(f"{error.filename or 'A file'}: {one_line(error)}.")
        except Exception:
            self._status = 1
            traceback.print_exc()

    def _spin(self, node: "Worker") -> None:
        with suppress(Stopped):
            while not self._ending:
                try:
                    self._executor.spin_once()
                except Exception as error:  # such as a lifecycle transition that is out of turn
                    if not self._ending:
                        node.get_logger().error(f"A request failed: {one_line(error)}.")
                        time.sleep(0.01)


def tell(kind: str, content: object) -> None:
    """An event for `probf demo`, where that has started this node."""
    if descriptor := os.environ.get(EVENTS_VARIABLE):
        with suppress(OSError):  # the reader is gone, and we are about to follow
            os.write(int(descriptor), f"{json.dumps([kind, content])}\n".encode())


def _complain(sentence: str) -> None:
    print(f"{Path(sys.argv[0]).stem}: {sentence}", file=sys.stderr, flush=True)
