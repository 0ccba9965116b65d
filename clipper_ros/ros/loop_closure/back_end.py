"""The map of `loop_closure_node`: its file, and what is published in its frame."""

from __future__ import annotations

import time
from collections.abc import Mapping

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.io.occupancy import OccupancyGrid
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.export import Preview
from clipper_ros.maps.grid_input import from_atlas
from clipper_ros.maps.occupancy import NO_FLOOR, Grids
from clipper_ros.maps.store.map_file import MapFile
from clipper_ros.maps.storeys import storey_at
from clipper_ros.odometry.following import Follower
from clipper_ros.odometry.scan import Scan
from clipper_ros.ros.base.grid import GridServer
from clipper_ros.ros.base.managed_node import ManagedNode
from clipper_ros.ros.base.map_frame import LATCHED, SHOWN_POINTS, MapFrame
from clipper_ros.ros.conversions import stamp_at, to_cloud, to_pose
from clipper_ros.ros.loop_closure.settings import LoopClosureSettings
from clipper_ros.workflows.mapping.session import Session

# Seconds between two maps that are published, and between two tries to save to a disk that refused.
PERIOD = 3.0
MAX_PATH_POSES = 2000
# The path and the map take at most this share of the worker's time, and the grid at most that.
MAP_SHARE, GRID_SHARE = 0.02, 0.1


class BackEnd:
    """Make it in `set_up`; it ends at cleanup. Only `draw` is for the worker's thread."""

    def __init__(self, node: ManagedNode[LoopClosureSettings]) -> None:
        self._node, self._settings = node, node.settings
        self._open()
        self._session = self._new_session()
        node.at_cleanup(self._close)
        self._frame = self._settings.map_frame.lstrip("/")
        self._odom_frame, self._stamp_ns = "", 0
        self._sent_version = self._drawn_version = -1
        self._map_due, self._saved_at = 0.0, -PERIOD
        self._drawing: tuple[Path, PointCloud2] | None = None
        self._robot, self._grid_due, self._grid_trouble = np.zeros(3), 0.0, ""
        self._grid: OccupancyGrid | None = None
        self._grid_version = -1
        if self._settings.publish_grid:
            self._grid_server = GridServer(node)
        if self._frame:
            self._map_frame = MapFrame(node)
            self._path = node.advertise(Path, "~/path", LATCHED)
            self._map = node.advertise(PointCloud2, "~/map", LATCHED)

    @property
    def session(self) -> Session:
        """The present session's."""
        return self._session

    @property
    def needs_drawing(self) -> bool:
        """Whether the published map is out of date, and it is time for the next."""
        is_due = time.monotonic() >= self._map_due
        is_old = self._drawn_version != self._atlas.version or self._needs_grid()
        return bool(self._frame) and is_due and is_old

    def begin_session(self, *, keep_map: bool = False) -> None:
        """End the session. The next joins the map that is on file, or else begins another."""
        self._session.flush()
        if not (keep_map or self._settings.map_file):
            self._store.close()
            self._open()
        self._session, self._odom_frame, self._drawn_version = self._new_session(), "", -1
        self._grid_version = -1
        if self._frame:
            self._map_frame.forget()

    def matched_pose(self, scan: Scan) -> Array:
        """Return the pose of a scan once scan matching has corrected its odometry."""
        return self._follower.add(scan.points, scan.stamp_ns, None, scan.pose).pose

    def after_scan(self, odom_frame: str, stamp_ns: int, robot: Array) -> None:
        """Publish `map` → `odom` for a scan that the session has taken. See `MapFrame.send`."""
        self._odom_frame, self._stamp_ns, self._robot = odom_frame, stamp_ns, robot
        self._broadcast()

    def draw(self) -> None:
        """Make the messages of the path, the map and the grid."""
        atlas, preview, session = self._atlas, self._preview, self._session.session
        self._drawn_version, began = atlas.version, time.thread_time()
        self._map_due = time.monotonic() + PERIOD
        poses = atlas.poses(submaps := atlas.submaps())
        way = atlas.way(session) if session in atlas.main() else []
        way = way[:: -1 - len(way) // MAX_PATH_POSES][::-1]
        path = [
            PoseStamped(header=self._header(each.stamp_ns), pose=to_pose(pose))
            for each, pose in zip(way, atlas.poses(way), strict=True)
        ]
        header = self._header(self._stamp_ns)
        cloud = to_cloud(preview.points(submaps, poses), header)
        self._drawing = Path(header=header, poses=path), cloud
        self._map_due += max((time.thread_time() - began) / MAP_SHARE - PERIOD, 0)
        if self._needs_grid():
            self._draw_grid(atlas, atlas.poses(way[-1:] or submaps[-1:])[:, 2, 3])

    def tend(self) -> None:
        """Publish what the worker has changed, and try again to save what a disk refused."""
        if self._sent_version != self._atlas.version:
            self._broadcast()
        drawing, self._drawing = self._drawing, None
        if drawing:
            self._path.publish(drawing[0])
            self._map.publish(drawing[1])
        grid, self._grid = self._grid, None
        if grid:
            self._grid_server.publish(grid)
        if self._session.trouble and time.monotonic() - self._saved_at >= PERIOD:
            self._saved_at = time.monotonic()
            self._session.save()

    def save(self) -> tuple[bool, str]:
        """Save the drive up to its latest scan. Return whether that worked, and in words."""
        self._session.flush()
        count = len(self._atlas.submaps(self._atlas.sessions()))
        trouble = self._session.trouble
        return not trouble, trouble or f"{self._store.path} holds {count} places"

    def problems(self) -> list[str]:
        """See `ManagedNode`."""
        found = [self._session.trouble, self._session.vertical.warning("set the parameter level")]
        found += [self._follower.warning, self._grid_trouble]
        if self._frame:
            found.append(self._map_frame.problem)
        if dispute := self._session.dispute:
            found.append(f"this session matches the map in places, but does not join it: {dispute}")
        elif self._odom_frame and self._session.T_map_odom is None:
            found.append(
                "this session has not joined the map yet, so it has no pose in it; drive through a "
                "place that the map holds"
            )
        return found

    def figures(self) -> Mapping[str, object]:
        """See `ManagedNode`."""
        main = self._atlas.main()
        return {
            "joined": self._session.T_map_odom is not None,
            "map_sessions": len(main),
            "map_places": len(self._atlas.submaps(main)),
        }

    def _needs_grid(self) -> bool:
        is_old = self._settings.publish_grid and self._grid_version != self._atlas.version
        return is_old and time.monotonic() >= self._grid_due

    def _draw_grid(self, atlas: Atlas, heights: Array) -> None:
        """Draw the storey that the LiDAR is on, if there is a place with its height."""
        began, self._grid_version = time.monotonic(), atlas.version
        try:
            for height in heights:
                grids = Grids(from_atlas(atlas))
                self._grid = grids.draw(storey_at(grids.levels, height))
                self._grid_trouble = "" if grids.is_floor_seen else NO_FLOOR
        except InputError as error:
            self._grid_trouble = f"the grid is not served: {error}"
        self._grid_due = began + (time.monotonic() - began) / GRID_SHARE

    def _open(self) -> None:
        self._store = MapFile(self._settings.map_file or None, as_writer=True)
        try:
            self._atlas = Atlas(self._store)
        except BaseException:
            self._store.close()
            raise
        self._preview = Preview(SHOWN_POINTS)

    def _new_session(self) -> Session:
        settings = self._settings
        session = Session(
            self._atlas,
            drift=settings.drift,
            max_submaps=settings.max_submaps,
            level=settings.level,
        )
        self._follower = Follower()
        session.save()  # A folder that cannot be written is told of at once.
        return session

    def _close(self) -> None:
        self._session.flush(insist=True)
        if self._session.trouble:
            self._node.get_logger().error(f"the latest changes are lost: {self._session.trouble}")
        self._store.close()

    def _broadcast(self) -> None:
        self._sent_version = self._atlas.version
        if self._frame and self._odom_frame and (T := self._session.T_map_odom) is not None:
            self._map_frame.send(T, self._odom_frame, self._stamp_ns, self._robot)

    def _header(self, stamp_ns: int | None) -> Header:
        return Header(stamp=stamp_at(stamp_ns or 0), frame_id=self._frame)
