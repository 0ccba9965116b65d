"""A map over the years: a patrol's size and time, and the time of exporting and merging."""

import argparse
import resource
import sys
import tempfile
import time
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path

import numpy as np
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header

from benchmarks.localization import drifting, stored_map
from benchmarks.tables import head, row
from benchmarks.verdict.drives import NCLT
from clipper_ros import simulation as sim
from clipper_ros import warm_up
from clipper_ros.cli.main import main as command
from clipper_ros.geometry.se3 import invert
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.pose_graph import Factor
from clipper_ros.maps.store.map_file import MapFile
from clipper_ros.ros.conversions import to_cloud, to_pose, to_stamp
from clipper_ros.ros.harness import Process, node_command, private_domain
from clipper_ros.ros.harness.probe import Probe, Remote
from clipper_ros.simulation.drive import with_drift
from clipper_ros.workflows.mapping import Mapper

LIDAR = sim.Lidar(beams=16, columns=300, elevation_deg=(-15, 15))
SCANS = 40


def rounds(count):
    """Yield each round of a hall as scans with their wheels' poses. No two are the same."""
    rng = np.random.default_rng(0)
    shapes = [sim.Box((0, y, 1.5), (24.4, 0.2, 3)) for y in (-7.1, 7.1)]
    shapes += [sim.Box((x, 0, 1.5), (0.2, 14.4, 3)) for x in (-12.1, 12.1)]
    shapes += [sim.Box((0, 0, 3.1), (24.4, 14.4, 0.2))]
    places = zip(rng.uniform(-11, 11, 12), rng.choice([-6.2, 6.2], 12), strict=True)
    shapes += [sim.Box((x, y, 0.9), (*rng.uniform(0.6, 1.6, 2), 1.8)) for x, y in places]
    angles = np.arange(count * SCANS) * 2 * np.pi / SCANS * 1.003
    sizes = 1 + 0.03 * np.sin(angles / 7.3)
    yaws = np.arctan2(3 * np.cos(angles), -9 * np.sin(angles))
    xs, ys = 9 * sizes * np.cos(angles), 3 * sizes * np.sin(angles)
    truth = np.array([sim.pose(x, y, 0.6, yaw=a) for x, y, a in zip(xs, ys, yaws, strict=True)])
    wheels, scene = with_drift(truth, yaw=2e-4, scale=0.005), sim.Scene(tuple(shapes))
    for rows in np.arange(len(truth)).reshape(count, SCANS):
        yield [(sim.scan(scene, truth[k], LIDAR, rng), wheels[k]) for k in rows]


def patrol(folder, _):
    head("rounds", "places", "map.db, MB")
    with Mapper(folder / "map.db") as mapper:
        for number, scans in enumerate(rounds(40), 1):
            for points, T in scans:
                mapper.add(points, T_odom_lidar=T)
            if number in (4, 10, 40):
                size = (folder / "map.db").stat().st_size / 1e6
                row(number, len(mapper.atlas.submaps()), f"{size:.1f}")


def node(folder, arguments):
    parameters = {"map_file": f"{folder}/map.db", "map_frame": "map", "mounting": [0.0] * 6}
    found, sent = [], 0
    with (
        private_domain(),
        Probe() as probe,
        Process(node_command("loop_closure_node", parameters=parameters)) as process,
    ):
        (remote := Remote(probe, "/loop_closure", process)).wait_until_active()
        clouds = probe.publisher(PointCloud2, f"{remote.name}/cloud")
        poses = probe.publisher(Odometry, f"{remote.name}/odometry")
        for scans in rounds(arguments.rounds):
            for points, T in scans:
                stamp, sent = to_stamp(100 + sent / 2), sent + 1
                odometry = Odometry(header=Header(stamp=stamp, frame_id="odom"))
                odometry.child_frame_id, odometry.pose.pose = "lidar", to_pose(T)
                poses.publish(odometry)
                clouds.publish(to_cloud(points, Header(stamp=stamp, frame_id="lidar")))
                time.sleep(0.03)
            status = remote.diagnostics(
                lambda now, sent=sent: (
                    int(now["scans"]) + int(now["lost"]) == sent and now["waiting_submaps"] == "0"
                )
            )
            ticks = Path(f"/proc/{process.popen.pid}/stat").read_text().split()[13:15]
            megabytes = process.status("VmRSS") / 1024
            found.append((sum(map(int, ticks)) / 100, megabytes, status["map_places"]))
    head("round", "places", "CPU s a round", "MB")
    for last in (10, arguments.rounds // 4, arguments.rounds):
        seconds = (found[last - 1][0] - found[last - 6][0]) / 5
        row(last, found[last - 1][2], f"{seconds:.2f}", f"{found[last - 1][1]:.0f}")


def seconds_of(work, *arguments):
    """Return the CPU seconds of a call and of the processes that it starts, and its result."""

    def now():
        return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    began, result = now(), work(*arguments)
    return now() - began, result


def scaled(poses, factor):
    poses = np.array(poses)
    poses[..., :3, 3] *= factor
    return poses


def add_scaled(result, atlas, session, factor):
    """Add a map at another size, as which it passes for another site. Return its factors."""
    scans, copies = atlas.store.scans(0).copy(), {}
    scans["pose"] = scaled(scans["pose"], factor)
    result.store.add_scans(session, scans)
    for each in atlas.submaps():
        cloud, T = each.read(), scaled(each.pose, factor)
        cloud = replace(cloud, unit=cloud.unit * factor, origins=cloud.origins * factor)
        odometer = replace(each.odometer, pose=T)
        copies[each] = result.add(
            replace(each, session=session, pose=T, odometer=odometer, read=lambda c=cloud: c)
        )
        result.store.save()
    return [
        replace(e, T=scaled(e.T, factor), source=copies[e.source], target=copies[e.target])
        for e in atlas.factors([0])
        if e.source in copies
    ]


def tenfold(path):
    """Return a map, with nine larger and smaller copies beside it."""
    with MapFile(path) as store, MapFile(out := path.with_name("ten.db"), as_writer=True) as new:
        atlas, result, factors = Atlas(store), Atlas(new), []
        for k, factor in enumerate([1, *np.linspace(0.7, 0.9, 4), *np.linspace(1.1, 1.3, 5)]):
            factors += add_scaled(result, atlas, k, factor)
        first = result.submaps([0])[0]
        for k in range(1, 10):
            T = invert(first.pose) @ sim.pose(0, 250 * k) @ first.pose
            factors.append(Factor(T, np.eye(6) / 1e6, source=result.submaps([k])[0], target=first))
        result.revise(factors)
        new.save()
    return out


def quietly(*words):
    with redirect_stdout(sys.stderr):
        if command(list(map(str, words))):
            sys.exit(f"{words[0]} has failed")


def speed(folder, _):
    odometry, halves = drifting(NCLT), (np.arange(440), np.arange(440, len(NCLT.poses)))
    whole = seconds_of(stored_map, folder / "whole", NCLT, np.r_[halves], odometry)
    first = seconds_of(stored_map, folder / "first", NCLT, halves[0], odometry)
    second = seconds_of(stored_map, folder / "second", NCLT, halves[1], sim.pose(yaw=2) @ odometry)
    head("NCLT", "CPU s", "as a share of `loops`", "times as long for ten times the map")
    for name, mapping, path, words in (
        ("`export --grid`", whole[0], whole[1], ["export", "--grid", folder / "grid.yaml"]),
        ("`merge`", first[0] + second[0], first[1], ["merge", "--out", folder / "merged"]),
    ):
        more = [second[1]] * (words[0] == "merge")
        small, large = (
            seconds_of(quietly, *words, each, *more)[0] for each in (path, tenfold(path))
        )
        row(name, f"{small:.1f}", f"{small / mapping:.2f}", f"{large / small:.1f}")


def main():
    parts = {each.__name__: each for each in (patrol, node, speed)}
    parser = argparse.ArgumentParser("python -m benchmarks.upkeep", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--rounds", type=int, default=400, help="through the node")
    arguments = parser.parse_args()
    warm_up()
    for name in arguments.only:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder), arguments)


if __name__ == "__main__":
    main()
