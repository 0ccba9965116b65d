"""Runs a node as a program: start, spin, and a prompt end on Ctrl-C."""

from __future__ import annotations

import ctypes
import logging
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from typing import Any

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.lifecycle import TransitionCallbackReturn
from rclpy.logging import get_logging_directory
from rclpy.signals import SignalHandlerOptions

from clipper_ros.errors import InputError
from clipper_ros.ros.base.managed_node import ManagedNode

SIGNALS = (signal.SIGINT, signal.SIGTERM)
SIGNAL_PERIOD = 0.1  # s: Python sees a signal only between two waits of the executor.
FAREWELL = 0.05  # s for the service calls that were waiting to get their refusals.
GRACE = 1.5  # s from a signal to the exit, should the node be stuck in the first compile.
TRIM_PERIOD = 5.0  # s between two returns of free memory to the system.


class _ToNode(logging.Handler):
    """Hands the library's warnings to a node's log, and so to /rosout."""

    def __init__(self, node: ManagedNode[Any]) -> None:
        super().__init__(logging.WARNING)
        self._log = node.get_logger()

    def emit(self, record: logging.LogRecord) -> None:
        self._log.warning(record.getMessage().removeprefix("warning: "))


def run(make_node: Callable[[], ManagedNode[Any]]) -> int:
    """Spin the node until SIGINT or SIGTERM. Return the exit status: 0, or 2 for bad arguments."""
    deadline = threading.Timer(GRACE, _exit_now)
    stop = _stop_on_signals(deadline)
    try:
        _init()
        node = make_node()
    except InputError as error:
        print(f"{os.path.basename(sys.argv[0])}: {error}", file=sys.stderr)
        return 2
    logging.getLogger("clipper_ros").addHandler(_ToNode(node))
    if node.settings.autostart and node.trigger_configure() == TransitionCallbackReturn.SUCCESS:
        node.trigger_activate()
    _keep_memory_trimmed(node)
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    _spin(executor, node, stop.is_set)
    # A terminal and ros2 launch may each send a signal, and the second would kill Python's exit.
    for number in SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    deadline.cancel()  # Saving a map must not be cut short.
    node.on_shutdown(None)
    end = time.monotonic() + FAREWELL
    _spin(executor, node, lambda: time.monotonic() > end)
    is_idle = node.worker.close()
    executor.shutdown(0)
    node.destroy_node()
    rclpy.shutdown()
    if not is_idle:
        _exit_now()
    return 0


def _spin(executor: Any, node: ManagedNode[Any], is_over: Callable[[], bool]) -> None:
    while not is_over():
        try:
            executor.spin_once(SIGNAL_PERIOD)
        except Exception:
            # Humble's rclpy raises, for one, where the caller of a service has gone away.
            node.get_logger().error(traceback.format_exc())


def _keep_memory_trimmed(node: ManagedNode[Any]) -> None:
    """Clouds of every size leave holes in the heap, which glibc keeps unless it is asked."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        node.create_timer(
            TRIM_PERIOD, lambda: trim(0), clock=Clock(clock_type=ClockType.STEADY_TIME)
        )


def _init() -> None:
    arguments = sys.argv
    if not _can_write_log_file():
        arguments = [
            arguments[0],
            "--ros-args",
            "--disable-external-lib-logs",
            "--",
            *arguments[1:],
        ]
    # rclpy's own handlers would end the context under the node, before it has shut down.
    try:
        rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(
            f"ROS cannot start: {error}\nA parameter file must be UTF-8, indented with spaces, "
            "and have a value for each name, under /** and ros__parameters."
        ) from None


def _can_write_log_file() -> bool:
    """ROS would not start at all with a read-only home folder."""
    try:
        folder = get_logging_directory()
        os.makedirs(folder, exist_ok=True)
    except (OSError, RuntimeError):
        return False
    return os.access(folder, os.W_OK)


def _stop_on_signals(deadline: threading.Timer) -> threading.Event:
    stop = threading.Event()
    deadline.daemon = True

    def on_signal(*_: object) -> None:
        if not stop.is_set():
            stop.set()
            deadline.start()

    for number in SIGNALS:
        signal.signal(number, on_signal)
    return stop


def _exit_now() -> None:
    """End without Python's own clean-up, which would wait for the solve or crash under it."""
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(0)
