"""What the launch files share: their arguments, the node, a bag's replay and RViz."""

from __future__ import annotations

import atexit
import os
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
    TimerAction,
)
from launch.event_handlers import OnProcessExit
from launch.logging import get_logger
from launch.substitutions import SubstitutionFailure
from launch_ros.actions import LifecycleNode, Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import ExecutableInPackage

from clipper_ros.errors import InputError
from clipper_ros.ros.base.drive_settings import LIDAR
from clipper_ros.ros.base.launch_scope import scoped
from clipper_ros.settings import declared

PACKAGE = "clipper_ros"
# The first clouds are lost unless the player waits (in s) for the node to discover it, and the
# last ones unless it waits (in ms, at most) until they have arrived.
PLAY_OPTIONS = ["--clock", "--delay", "2", "--wait-for-all-acked", "10000"]


@dataclass(frozen=True, kw_only=True)
class NodeLaunch:
    """The launch of one node, whose defaults are config/NAME.yaml and config/NAME.rviz.

    Attributes:
        executable, name: of the node.
        topics: for each private topic `~/X` that an argument X remaps, its meaning.
        parameters: the arguments that set the parameter of their name, which the node's class of
            `settings` describes; or for each its type and meaning. A list is `a,b` or `[a, b]`.
        renamed: for an argument that sets a parameter of another name, that name.
        fixed_frame: RViz's, unless the argument of that name says otherwise.
    """

    executable: str
    name: str
    topics: Mapping[str, str] = field(default_factory=dict)
    settings: type | None = None
    parameters: Sequence[str] | Mapping[str, tuple[type, str]] = ()
    renamed: Mapping[str, str] = field(default_factory=dict)
    fixed_frame: str

    def description(self) -> LaunchDescription:
        """Return what `generate_launch_description` does."""
        arguments = {
            **{name: (f"~/{name}", meaning) for name, meaning in self.topics.items()},
            **{name: ("", self._declaration(name)[1]) for name in self.parameters},
            "namespace": ("", "Namespace of the node."),
            "namespaced_tf": (
                "",
                "Use /tf and /tf_static within the namespace, as Nav2 does. By default true if the "
                "including file has pushed that namespace already.",
            ),
            "params_file": (self._config("yaml"), "The node's parameters."),
            "bag": ("", "A recording to replay, once the node is active."),
            "use_sim_time": ("", "Follow /clock. By default true with a bag."),
            "rviz": ("false", "Show the results in RViz."),
            "fixed_frame": (self.fixed_frame, "RViz's fixed frame."),
        }
        declarations = [
            DeclareLaunchArgument(name, default_value=default, description=meaning)
            for name, (default, meaning) in arguments.items()
        ]
        start = OpaqueFunction(function=self._start)
        return LaunchDescription(scoped(arguments, [*declarations, start]))

    def _declaration(self, argument: str) -> tuple[type, str]:
        if isinstance(self.parameters, Mapping):
            return self.parameters[argument]
        setting = declared(self.settings)[self.renamed.get(argument, argument)]
        kind, meaning = type(setting.default), setting.metadata["meaning"]
        return (list, f"{meaning} Give several as a,b.") if kind is tuple else (kind, meaning)

    def _config(self, extension: str) -> str:
        share = get_package_share_directory(PACKAGE)
        return os.path.join(share, "config", f"{self.name}.{extension}")

    def _start(self, context: Any) -> list[Any]:
        try:
            return self._actions(context)
        except InputError as error:
            # Raised now, it would end the launch before that knows of the processes which earlier
            # includes have started, and leave them running.
            fail = OpaqueFunction(function=_raise, args=[error])
            return [TimerAction(period=0.0, actions=[fail])]

    def _actions(self, context: Any) -> list[Any]:
        given = context.launch_configurations
        bag = given["bag"] and _existing(given, "bag")
        clock = {"use_sim_time": True} if bag else {}
        if given["use_sim_time"]:
            clock = {"use_sim_time": _is_true(given, "use_sim_time")}
        overrides = {
            self.renamed.get(name, name): _parameter(given, name, self._declaration(name)[0])
            for name in self.parameters
            if given[name]
        }
        topics = {name: given[name] for name in self.topics}
        if self.settings and "odometry" in declared(self.settings) and topics["odometry"] == LIDAR:
            overrides["odometry"] = _parameter(given, "odometry", str)
            del topics["odometry"]
        namespace, tf = _namespace(given)
        node = LifecycleNode(
            package=PACKAGE,
            executable=self.executable,
            name=self.name,
            namespace=namespace,
            parameters=[_existing(given, "params_file"), *filter(None, [clock | overrides])],
            remappings=[(f"~/{name}", topic) for name, topic in topics.items()] + tf,
            output="screen",
            # A replay would wait for the node forever. Without one, the rest of a robot goes on.
            on_exit=_end_launch if bag else None,
        )
        actions = [node]
        if bag:
            actions += self._replay(bag, namespace)
        if _is_true(given, "rviz") and _has_rviz(context):
            actions.append(self._rviz(namespace, given["fixed_frame"], clock, tf))
        return actions

    def _replay(self, bag: str, namespace: str) -> list[Any]:
        handle, overrides = tempfile.mkstemp(prefix="clipper_ros_qos_", suffix=".yaml")
        os.close(handle)
        atexit.register(os.remove, overrides)
        # The first start compiles for longer than many a bag lasts.
        wait = Node(
            package=PACKAGE,
            executable="wait_until_active",
            namespace=namespace,
            arguments=[self.name, overrides],
            output="screen",
        )
        options = [*PLAY_OPTIONS, "--qos-profile-overrides-path", overrides]
        play = ExecuteProcess(cmd=["ros2", "bag", "play", bag, *options], output="screen")

        def then_play(event: Any, context: Any) -> Any:
            return play if event.returncode == 0 and not context.is_shutdown else None

        return [RegisterEventHandler(OnProcessExit(target_action=wait, on_exit=then_play)), wait]

    def _rviz(
        self, namespace: str, fixed_frame: str, clock: dict[str, bool], tf: list[Any]
    ) -> Node:
        # The layout's topics are relative, so they follow the namespace.
        return Node(
            package="rviz2",
            executable="rviz2",
            namespace=namespace,
            arguments=["-d", self._config("rviz"), "-f", fixed_frame],
            parameters=[clock] if clock else None,
            remappings=tf,
        )


def _namespace(given: Mapping[str, str]) -> tuple[str, list[Any]]:
    """Return the namespace that is still to be added, and the remappings of TF.

    Nav2's bringup pushes its `namespace`, and also hands it to what it includes.
    """
    name, pushed = (given.get(key, "").strip("/") for key in ("namespace", "ros_namespace"))
    is_pushed = bool(name) and f"/{pushed}".endswith(f"/{name}")
    is_within = _is_true(given, "namespaced_tf") if given["namespaced_tf"] else is_pushed
    tf = [(f"/{topic}", topic) for topic in ("tf", "tf_static") if is_within]
    return "" if is_pushed else given["namespace"], tf


def _has_rviz(context: Any) -> bool:
    try:
        ExecutableInPackage(package="rviz2", executable="rviz2").perform(context)
    except (PackageNotFoundError, SubstitutionFailure):
        get_logger(PACKAGE).warning(
            "RViz is not installed, so the node runs without it; install the package rviz2, or "
            "leave rviz:=true out"
        )
        return False
    return True


def _raise(_: Any, error: InputError) -> None:
    raise error


def _end_launch(_: Any, context: Any) -> Shutdown | None:
    return None if context.is_shutdown else Shutdown(reason="the node has ended")


def _existing(given: Mapping[str, str], argument: str) -> str:
    # launch_ros would only warn of a missing parameter file, and start on the defaults.
    path = os.path.abspath(os.path.expanduser(given[argument]))
    if not os.path.exists(path):
        raise InputError(f"{argument}:={given[argument]} does not exist; check the path")
    return path


def _is_true(given: Mapping[str, str], argument: str) -> bool:
    if given[argument].lower() not in ("true", "false", "1", "0"):
        raise InputError(f"{argument}:={given[argument]} must be true or false")
    return given[argument].lower() in ("true", "1")


def _parameter(given: Mapping[str, str], argument: str, kind: type) -> ParameterValue:
    """Return an argument as a value of `kind`. Left to itself launch_ros would read 01 as 1."""
    text = given[argument]
    if kind is list:
        return ParameterValue([item.strip(" '\"") for item in text.strip("[] ").split(",")])
    try:
        return ParameterValue(_is_true(given, argument) if kind is bool else kind(text))
    except ValueError:
        raise InputError(f"{argument}:={text} must be of the type {kind.__name__}") from None
