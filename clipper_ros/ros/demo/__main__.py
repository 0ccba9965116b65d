"""The demo's command line."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from pathlib import Path

from clipper_ros.errors import InputError
from clipper_ros.ros.demo import calibration_drive, landmarks, localization, loops, scans
from clipper_ros.ros.harness import private_domain

# The jobs on simulated data, by name. Each fills a folder, and returns whether it succeeded.
JOBS: dict[str, Callable[[Path], bool]] = {
    "scans": scans.on_simulated_street,
    "landmarks": landmarks.on_simulated_street,
    "loops": loops.on_simulated_drive,
    "lidar": loops.on_clouds_alone,
    "localization": localization.on_simulated_site,
    "calibration": calibration_drive.standing_and_driving,
}


def main() -> int:
    """Return 0 if the result was accepted, 1 if it was refused, and 2 on bad input."""
    parser = argparse.ArgumentParser(
        prog="scripts/demo",
        usage=f"%(prog)s [SOURCE TARGET | {' | '.join(JOBS)}] [--out DIR]",
        description="Sends data to the real node, prints its answer and draws it.",
    )
    parser.add_argument("what", nargs="*", help="two cloud files, or a job on simulated data")
    parser.add_argument(
        "--out", type=Path, default=Path("out/demo"), metavar="DIR", help="default: %(default)s"
    )
    arguments = parser.parse_args()
    what = arguments.what or ["scans"]
    if len(what) != 2 and (len(what) != 1 or what[0] not in JOBS):
        parser.error(f"give two cloud files, or one of {', '.join(JOBS)}")
    try:
        with private_domain():
            if len(what) == 2:
                return 0 if scans.on_files(Path(what[0]), Path(what[1]), arguments.out) else 1
            return 0 if JOBS[what[0]](arguments.out) else 1
    except (InputError, OSError) as error:
        print(f"scripts/demo: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main())
