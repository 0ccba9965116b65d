"""A node as a child process, in a DDS domain of its own."""

from __future__ import annotations

import os
import signal
import socket
import subprocess
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO, TypeVar

import yaml
from ament_index_python.packages import get_package_prefix

TIMEOUT = 60.0  # s: far more than anything takes but the first compile.
POLL_PERIOD = 0.005  # s
DOMAINS = range(40, 101)  # Safe on Linux, and above the few that robots usually have.
PROFILE = Path(__file__).parents[1] / "fastdds.xml"

Value = TypeVar("Value")


def wait_until(condition: Callable[[], Value | None], what: str, timeout: float = TIMEOUT) -> Value:
    """Return the first true value of `condition`, or raise a `TimeoutError` that names `what`."""
    end = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > end:
            raise TimeoutError(f"waited {timeout:g} s for {what}")
        time.sleep(POLL_PERIOD)
    return value


@contextmanager
def private_domain() -> Iterator[None]:
    """Keep the DDS of this process and its children on this machine, in a domain of their own."""
    before = dict(os.environ)
    with socket.socket(socket.AF_UNIX) as claim:
        os.environ["ROS_DOMAIN_ID"] = str(_claim_domain(claim))
        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
        os.environ["FASTRTPS_DEFAULT_PROFILES_FILE"] = str(PROFILE)
        if os.environ.get("ROS_DISTRO") == "humble":
            os.environ["ROS_LOCALHOST_ONLY"] = "1"
        for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
            os.environ.pop(name, None)
        try:
            yield
        finally:
            os.environ.clear()
            os.environ.update(before)


def _claim_domain(claim: socket.socket) -> int:
    for domain in DOMAINS:
        try:
            # An abstract socket's name is a lock that ends with its process, and leaves no file.
            claim.bind(f"\0clipper_ros/domain/{domain}")
        except OSError:
            continue
        return domain
    raise RuntimeError(f"all DDS domains from {DOMAINS[0]} to {DOMAINS[-1]} are in use")


def node_command(
    executable: str,
    namespace: str = "",
    parameters: Mapping[str, object] | None = None,
    remappings: Mapping[str, str] | None = None,
) -> list[str]:
    """Return the command line that starts one of our nodes, as `ros2 run` would."""
    command = [f"{get_package_prefix('clipper_ros')}/lib/clipper_ros/{executable}", "--ros-args"]
    for old, new in {"__ns": f"/{namespace}", **(remappings or {})}.items():
        command += ["-r", f"{old}:={new}"]
    for name, value in (parameters or {}).items():
        text = yaml.safe_dump([value], default_flow_style=True, width=2**30).strip()[1:-1]
        command += ["-p", f"{name}:={text}"]
    return command


class Process:
    """A child process, ended on leaving its `with` block.

    Attributes:
        log: all that it has printed so far, which also goes to `echo`.
    """

    def __init__(
        self,
        command: Sequence[str],
        environment: Mapping[str, str] | None = None,
        echo: TextIO | None = None,
    ) -> None:
        self.log = ""
        self.popen = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env={**os.environ, "PYTHONUNBUFFERED": "1", **(environment or {})},
            errors="replace",
        )
        self._reader = threading.Thread(target=self._read, args=(echo,), daemon=True)
        self._reader.start()

    def __enter__(self) -> Process:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def wait_for_log(self, text: str, timeout: float = TIMEOUT) -> None:
        """Wait until the process has printed `text`. Raise, with its log, if it ends without."""
        try:
            wait_until(lambda: text in self.log or not self._reader.is_alive(), text, timeout)
        except TimeoutError:
            raise TimeoutError(f"waited {timeout:g} s for {text!r} in:\n{self.log}") from None
        if text not in self.log:
            raise RuntimeError(f"the process ended without printing {text!r}:\n{self.log}")

    def stop(self, how: int = signal.SIGINT, timeout: float = 15.0) -> int:
        """Interrupt the process as Ctrl-C does, kill it if need be, and return its exit status."""
        self.popen.send_signal(how)
        try:
            self.popen.wait(timeout)
        except subprocess.TimeoutExpired:
            self.popen.kill()
        self._reader.join(timeout)
        return self.popen.wait()

    def status(self, field: str) -> int:
        """Return a figure of /proc/PID/status, such as `Threads` or `VmRSS` (in KiB)."""
        with open(f"/proc/{self.popen.pid}/status") as lines:
            return next(int(line.split()[1]) for line in lines if line.startswith(f"{field}:"))

    def cpu_seconds(self) -> float:
        """Return the processor time that the process has used so far."""
        with open(f"/proc/{self.popen.pid}/stat") as line:
            user, system = line.read().rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    def _read(self, echo: TextIO | None) -> None:
        assert self.popen.stdout
        with self.popen.stdout as lines:
            for line in lines:
                self.log += line
                if echo:
                    echo.write(line)
