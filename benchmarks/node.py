"""The real node's delay, overload and stopping: `scripts/run python -m benchmarks.node [PART]`.

latency   from receiving two 120,000-point scans to publishing, against `register` on them
overload  fed faster than it solves: memory, the age of results, and whether all are answered
following KITTI's scans at 10 Hz, to and fro, with the node's own odometry: skips and memory
stopping  how soon it answers, deactivates, cleans up and exits in mid-solve
"""

import argparse
import tempfile
import time
from contextlib import contextmanager

import numpy as np
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from benchmarks.tables import head, row
from benchmarks.verdict.drives import KITTI
from clipper_ros import kernels, register
from clipper_ros.msg import LandmarkPair, Registration, ScanPair
from clipper_ros.ros.clipper.landmarks import POINTS, to_landmarks
from clipper_ros.ros.conversions import to_cloud, to_stamp
from clipper_ros.ros.harness import Process, node_command, private_domain, wait_until
from clipper_ros.ros.harness.probe import Probe, Remote
from clipper_ros.simulation import SPINNING_32, SPINNING_64, street_pair


@contextmanager
def clipper():
    with Probe() as probe, Process(node_command("clipper_node")) as process:
        node = Remote(probe, "/clipper", process)
        node.wait_until_active()
        yield node


def scans(lidar, seed=0):
    """Return two clouds, and the pair that carries them with an intensity, as drivers do."""
    clouds = [cloud.astype(np.float32) for cloud in street_pair(seed, lidar)[:2]]
    source, target = (
        to_cloud(np.pad(cloud, [(0, 0), (0, 1)]), Header(frame_id="lidar")) for cloud in clouds
    )
    return clouds, ScanPair(source=source, target=target)


def latency(arguments):
    kernels.warm_up(print)
    rows = []
    with clipper() as node:
        answers = []
        node.probe.node.create_subscription(
            Registration,
            "/clipper/registration",
            lambda one: answers.append((time.perf_counter(), one)),
            10,
        )
        node.probe.listen(MarkerArray, "/clipper/markers")
        publisher = node.probe.publisher(ScanPair, "/clipper/scan_pair")
        for seed in range(5):
            clouds, pair = scans(SPINNING_64, seed)
            for _ in range(arguments.trials // 5):
                started = time.perf_counter()
                register(*clouds)
                sent = time.perf_counter()
                publisher.publish(pair)
                arrived, answer = wait_until(lambda: answers and answers.pop(), "an answer")
                assert answer.accepted, answer.reason
                rows.append((sent - started, answer.timings[-1].value, arrived - sent))
                time.sleep(0.05)  # The node draws its markers.
    library, inside, round_trip = np.median(rows, axis=0)
    print(f"\nMedians of {len(rows)} pairs of about {len(clouds[0]):,} points a scan")
    print("\n| | ms | times `register` |\n|---|---|---|")
    for name, seconds in [
        ("`register`", library),
        ("the node, from receipt to publishing", inside),
        ("another process, from publishing to the answer", round_trip),
    ]:
        print(f"| {name} | {seconds * 1e3:.1f} | {seconds / library:.2f} |")


def overload(arguments):
    _, pair = scans(SPINNING_32)
    sent, heard, memory = [], [], []

    def note(answer):
        heard.append((answer.id, answer.accepted, time.monotonic() - sent[answer.id]))

    with clipper() as node:
        node.probe.node.create_subscription(Registration, "/clipper/registration", note, 1000)
        publisher = node.probe.publisher(ScanPair, "/clipper/scan_pair")
        for pair.id in range(round(60 * arguments.minutes * arguments.rate)):
            sent.append(time.monotonic())
            publisher.publish(pair)
            memory.append(node.process.status("VmRSS") / 1024)
            time.sleep(max(sent[0] + len(sent) / arguments.rate - time.monotonic(), 0))
        wait_until(lambda: heard[-1][0] == pair.id and heard[-1][1], "the last pair's answer")
        counted = node.diagnostics()
    ids, solved, ages = np.array(sorted(heard)).T
    assert len(set(ids)) == len(ids), "no pair may be answered twice"
    head("pairs sent", "answered", "as `dropped`", "lost")
    row(f"{len(sent):,}", f"{len(ids):,}", counted["dropped"], counted["lost"])
    print("\n| third | unanswered | solved | median age, s | greatest | median MB | greatest |")
    print("|---|---|---|---|---|---|---|")
    for third, rows in enumerate(np.array_split(np.arange(len(sent)), 3), 1):
        answered = np.isin(ids, rows)
        age, megabytes = ages[answered & (solved == 1)], np.array(memory)[rows]
        print(
            f"| {third} | {len(rows) - answered.sum()} | {len(age) / len(rows):.0%} "
            f"| {np.median(age):.2f} | {age.max():.2f} "
            f"| {np.median(megabytes):.0f} | {megabytes.max():.0f} |"
        )


def following(_, count=100, times=10):
    clouds = [np.pad(KITTI.scan(k), [(0, 0), (0, 1)]) for k in range(count)]
    order = np.abs((np.arange(count * times) + count - 1) % (2 * count - 2) - count + 1)
    with tempfile.TemporaryDirectory() as folder, Probe() as probe:
        parameters = {"odometry": "lidar", "base_frame": "lidar", "map_file": f"{folder}/map.db"}
        with Process(node_command("loop_closure_node", parameters=parameters)) as process:
            node = Remote(probe, "/loop_closure", process)
            node.wait_until_active()
            heard, memory, sent = [], [], []
            probe.node.create_subscription(
                Odometry, f"{node.name}/odom", lambda _: heard.append(time.monotonic()), 100
            )
            publisher = probe.publisher(PointCloud2, f"{node.name}/cloud")
            for number, k in enumerate(order):
                sent.append(time.monotonic())
                publisher.publish(
                    to_cloud(clouds[k], Header(stamp=to_stamp(100 + number / 10), frame_id="lidar"))
                )
                memory.append(process.status("VmRSS") / 1024)
                time.sleep(max(sent[0] + len(sent) / 10 - time.monotonic(), 0))
            counted = node.diagnostics(
                lambda status: int(status["scans"]) + int(status["lost"]) == len(order)
            )
    head(
        "scans",
        "followed",
        "submaps not searched",
        "median delay, ms",
        "median MB on ways 1, 2, 5 and 10",
    )
    delay = np.median(np.subtract(heard, sent[: len(heard)]))
    megabytes = ", ".join(
        f"{np.median(memory[count * (k - 1) : count * k]):.0f}" for k in (1, 2, 5, times)
    )
    row(len(order), len(heard), counted["skipped_submaps"], f"{1e3 * delay:.0f}", megabytes)


def stopping(_):
    views = np.random.default_rng(0).uniform(0, 5, (2, 400, 3))
    source, target = (to_landmarks({POINTS: view}) for view in views)
    print("\n| in mid-solve of 160,000 associations | ms |\n|---|---|")
    with clipper() as node:
        answers = node.probe.listen(Registration, "/clipper/registration")
        publisher = node.probe.publisher(LandmarkPair, "/clipper/landmark_pair")
        publisher.publish(LandmarkPair(source=source, target=target))
        time.sleep(0.5)
        for name, succeeds in [
            ("get_state", lambda: node.state() == "active"),
            ("set_parameters", lambda: node.set_parameter("queue_length", 2).successful),
            ("deactivate", lambda: node.change_state("deactivate")),
            ("cleanup", lambda: node.change_state("cleanup")),
            ("Ctrl-C", lambda: node.process.stop() == 0),
        ]:
            started = time.perf_counter()
            assert succeeds()
            print(f"| {name} | {(time.perf_counter() - started) * 1e3:.0f} |")
        assert not answers, "the solve ended too soon, or was published"


def main():
    parts = {part.__name__: part for part in (latency, overload, following, stopping)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", nargs="?", choices=parts, default="latency")
    parser.add_argument("--trials", type=int, default=50, help="of latency")
    parser.add_argument("--minutes", type=float, default=10, help="of overload")
    parser.add_argument("--rate", type=float, default=50, help="of overload, in pairs a second")
    arguments = parser.parse_args()
    with private_domain():
        parts[arguments.part](arguments)


if __name__ == "__main__":
    main()
