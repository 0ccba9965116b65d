"""Kills each command that writes, and fills its disk. No earlier result may be lost."""

import argparse
import itertools
import os
import resource
import shutil
import signal
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.tables import head, row
from clipper_ros import kernels
from clipper_ros import simulation as sim
from clipper_ros.cli.console import Status
from clipper_ros.cli.main import main as command
from clipper_ros.io.tables import write_tum

SITE = "--out site"
RIG = "calibrate --target a/scans/0.npy --target-frame top --save rig.yaml --source"
# What has been run before, and then what is interrupted.
EARLIER = [
    f"loops b/scans --odometry b/poses.tum {SITE}",
    f"loops a/scans --odometry a/poses.tum {SITE}",
    "loops b/scans --odometry b/poses.tum --out new",
    "export site/map.db --cloud cloud.ply --grid grid.yaml",
    "localize a/scans --odometry a/poses.tum --map site/map.db --out run",
    f"{RIG} a/scans/1.npy --source-frame left --plot pair.png",
]
COMMANDS = {
    "loops": f"loops b/scans --odometry b/poses.tum {SITE}",
    "merge": f"merge site/map.db new/map.db {SITE}",
    "export": "export new/map.db --cloud cloud.ply --grid grid.yaml",
    "localize": "localize b/scans --odometry b/poses.tum --map site/map.db --out run",
    "calibrate": f"{RIG} a/scans/2.npy --source-frame right",
    "register": "register a/scans/1.npy a/scans/0.npy --plot pair.png",
}
CHANGES = ("os.rename", "os.link")


def run(line, folder, *, seconds=None, step=None, room=None):
    """Run a command in a process of its own. Return its exit status, and what it said.

    It is killed after some `seconds`, or before that `step` of those that give a file a name.
    No file may grow past the bytes that there is `room` for.
    """
    heard, said = os.pipe()
    if (child := os.fork()) == 0:
        os.chdir(folder)
        sys.stdout = sys.stderr = open(said, "w", buffering=1)  # noqa: SIM115
        steps = itertools.count()

        def watch(event, arguments):
            is_step = event in CHANGES and str(folder) in os.path.abspath(arguments[0])
            if is_step and next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)

        sys.addaudithook(watch)
        if room is not None:
            resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
        os._exit(command(line.split()))
    os.close(said)
    if seconds is not None:
        time.sleep(seconds)
        os.kill(child, signal.SIGKILL)
    with open(heard, errors="replace") as stream:
        text = stream.read()
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), text


def contents(folder, hidden=False):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {
        str(path.relative_to(folder)): path.read_bytes()
        for path in files
        if path.name.startswith(".") == hidden
    }


def prepare(folder):
    """Make two short drives along one street, and the earlier results."""
    scene, rng, lidar = sim.street(0), np.random.default_rng(0), sim.Lidar(beams=16, columns=500)
    for name, lane in (("a", -1.0), ("b", 1.0)):
        (folder / name / "scans").mkdir(parents=True)
        poses = [sim.pose(x, lane, 1.8) for x in range(-14, 14, 4)]
        for k, T in enumerate(poses):
            np.save(folder / name / f"scans/{k}.npy", sim.scan(scene, T, lidar, rng))
        write_tum(folder / name / "poses.tum", np.arange(len(poses)), poses)
    for line in EARLIER:
        status, said = run(line, folder)
        assert status == Status.DONE, said


def losses(before, finished, now):
    """Return the files that are neither as they were nor as a whole run leaves them."""
    lost = [name for name in before if now.get(name) not in (before[name], finished[name])]
    if before["site/map.db"] not in (now.get("site/map.db"), now.get("site/map.previous.db")):
        lost.append("the earlier map")
    return lost


def trials(line, earlier, count, rng):
    """Yield how each run was cut short, whether it was, what it lost, and how the next one did."""
    before, work = contents(earlier), earlier.with_name("work")

    def afresh(**how):
        shutil.rmtree(work, ignore_errors=True)
        return run(line, shutil.copytree(earlier, work), **how)

    began = time.monotonic()
    assert afresh()[0] == Status.DONE
    seconds, finished = time.monotonic() - began, contents(work)
    sizes = [len(data) for name, data in finished.items() if data != before.get(name)]
    steps = rng.permutation(len(sizes) + ("map.db" in line or SITE in line) * 2)
    for k in range(count):
        for kind, how in {
            "killed at a random time": {"seconds": rng.uniform(0, seconds)},
            "killed between two renames": {"step": steps[k % len(steps)]},
            "a full disk": {"room": int(max(sizes) ** rng.uniform(0.5, 1))},
        }.items():
            status, said = afresh(**how)
            lost = losses(before, finished, contents(work))
            lost += ["a traceback"] * ("Traceback" in said)
            is_clean = run(line, work)[0] == Status.DONE and not contents(work, hidden=True)
            yield kind, status != Status.DONE, lost, is_clean


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.interruptions", description=__doc__)
    parser.add_argument("--trials", type=int, default=20, help="of each kind, for each command")
    parser.add_argument("--only", nargs="+", choices=COMMANDS, default=list(COMMANDS))
    arguments, rng, outcomes = parser.parse_args(), np.random.default_rng(0), {}
    kernels.warm_up(print)
    kernels.threads.thread_count = lambda: 1
    import matplotlib.figure  # noqa: F401  (once, and not in each run)

    with tempfile.TemporaryDirectory() as root:
        os.environ["XDG_CACHE_HOME"] = f"{root}/cache"
        prepare(earlier := Path(root, "earlier").resolve())
        for name in arguments.only:
            for kind, *outcome in trials(COMMANDS[name], earlier, arguments.trials, rng):
                outcomes.setdefault(kind, []).append(outcome)
                if outcome[1] or not outcome[2]:
                    print(name, kind, *outcome, file=sys.stderr)
    head("", "runs", "cut short", "lost a file", "the next run succeeds, and leaves no draft")
    for kind, found in outcomes.items():
        row(kind, len(found), *(sum(map(bool, column)) for column in zip(*found, strict=True)))


if __name__ == "__main__":
    main()
