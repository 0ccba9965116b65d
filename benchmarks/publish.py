"""Runs benchmarks, and writes their tables into the manual.

A table stands below a comment such as `<!-- scans 2 -->`, which names the job and which of the
job's tables it is. Each job's whole output is kept in out/benchmarks/.
"""

import argparse
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGES = ROOT / "docs/benchmarks.md", ROOT / "docs/paper.md"
OUT = ROOT / "out/benchmarks"
DRIVES, OTHERS = "out/verdict/drives.jsonl", "out/verdict/others.jsonl"
# Draw new ones after any change that was made while looking at their pairs.
SEED, LANDMARK_SEED, BUILDING_SEED, YARD_SEED = 17, 19, 6000, 4000


def _parts(module, *parts):
    return {f"{module}-{part}": f"{module} --only {part}" for part in parts}


JOBS = {
    "draw-drives": f"verdict run drives 10000 --seed {SEED} --out {DRIVES} --resume",
    "draw-others": f"verdict run files 1 spoiled 50 simulated 30 strangers 100 --seed {SEED} "
    f"--out {OTHERS} --resume",
    "drives": f"verdict report {DRIVES} --held-out {DRIVES} {OTHERS}",
    "others": f"verdict report {OTHERS} --held-out {DRIVES} {OTHERS}",
    **{
        name: name
        for name in ("scans", "hard_scenes", "covariance", "scaling", "orchard", "deskewing")
    },
    **_parts("core", "speed", "others", "large", "certify"),
    **_parts("landmarks", "scenes", "walls", "bunny", "speed"),
    "landmark_verdict": f"landmark_verdict measure --seed {LANDMARK_SEED}",
    **_parts("odometry", "paths", "maps", "wheels", "rows", "simulated"),
    **_parts("loops", "peer", "drifts", "injected", "longer", "node"),
    **_parts("localization", "locate", "strangers", "track", "guided", "size", "merge"),
    **{
        f"lookalikes-{part}": f"lookalikes --only {part} --seed {BUILDING_SEED}"
        for part in ("drives", "merges")
    },
    **_parts("grids", "real"),
    "grids-simulated": f"grids --only simulated --seed {YARD_SEED}",
    **_parts("upkeep", "patrol", "node", "speed"),
    "calibration": "calibration --trials 10",
    **_parts("calibration_drive", "simulated", "real", "poor", "length"),
    "interruptions": "interruptions --trials 11",
    "latency": "node latency",
    "following": "node following",
    "stopping": "node stopping",
    "overload": "node overload --rate 25 --minutes 3",
    **_parts("paper", "table-one", "trade-off", "sparsity", "size", "dimacs"),
}
_TABLE = r"(?:^\|.*\n)"


def with_tables(page, job, output):
    """Return a page in which the tables of a job are those of its `output`."""
    tables = re.findall(_TABLE + "+", output, re.MULTILINE)

    def replace(found):
        if int(found[2]) > len(tables):
            sys.exit(f"{job} printed {len(tables)} tables, and the manual asks for no. {found[2]}")
        return found[1] + tables[int(found[2]) - 1]

    place = rf"(^<!-- {re.escape(job)} (\d+) -->\n){_TABLE}*"
    return re.sub(place, replace, page, flags=re.MULTILINE)


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.publish", description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"of {', '.join(JOBS)}; or all")
    parser.add_argument("--kept", action="store_true", help="take the outputs of earlier runs")
    arguments = parser.parse_args()
    if unknown := set(arguments.jobs) - set(JOBS):
        parser.error(f"there is no job {', '.join(unknown)}")
    OUT.mkdir(parents=True, exist_ok=True)
    for job in arguments.jobs or JOBS:
        kept = OUT / f"{job}.md"
        if not arguments.kept:
            print(f"python -m benchmarks.{JOBS[job]}", flush=True)
            command = [sys.executable, "-m", *f"benchmarks.{JOBS[job]}".split()]
            kept.write_bytes(subprocess.check_output(command, cwd=ROOT))
        for page in PAGES if kept.exists() else ():
            text, output = (path.read_text(encoding="utf-8") for path in (page, kept))
            page.write_text(with_tables(text, job, output), encoding="utf-8")


if __name__ == "__main__":
    main()
