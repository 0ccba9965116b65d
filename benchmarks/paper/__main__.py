"""Run the paper's experiments, and write a table and a figure of each into a folder."""

import argparse
from pathlib import Path

from benchmarks.paper import bunny_experiments, clique_experiments
from clipper_ros import kernels

# Name: the experiment, and its usual number of trials.
EXPERIMENTS = {
    "table-one": (bunny_experiments.table_one, 50),
    "trade-off": (bunny_experiments.trade_off, 50),
    "size": (bunny_experiments.time_against_size, 5),
    "sparsity": (clique_experiments.against_sparsity, 10),
    "dimacs": (clique_experiments.dimacs, 1),
}


def main(argv=None):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS))
    parser.add_argument("--out", type=Path, default=Path("out/paper"))
    parser.add_argument("--trials", type=int, help="in place of each experiment's own number")
    parser.add_argument(
        "--seconds", type=float, default=2.0, help="when the exact search gives up on a graph"
    )
    arguments = parser.parse_args(argv)
    kernels.warm_up(print)
    for name in arguments.only:
        experiment, trials = EXPERIMENTS[name]
        report = experiment(arguments.trials or trials, arguments.seconds)
        report.save(arguments.out / name)
        print(f"\n## {name}\n\n{report.markdown()}", flush=True)


if __name__ == "__main__":
    main()
