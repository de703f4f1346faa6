"""`python -m airsum.sweep`."""

import argparse
import sys

from . import Run, run

_EXAMPLE = """example:
  python -m airsum.sweep digits --vary snr_db 0 5 10 --vary power.law equal quadratic \\
      --set air=additive --seeds 5 --out sweep

RAY_ADDRESS names a cluster. Without it, Ray starts on this machine."""


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m airsum.sweep",
        description="Runs airsum train over seeds and settings as Ray tasks, into one report.",
        epilog=_EXAMPLE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("experiment", nargs="?", default="digits", help="a preset or a TOML file")
    add("--out", required=True, metavar="DIR", help="the folder for the runs and the report")
    add(
        "--vary",
        action="append",
        nargs="+",
        default=[],
        metavar=("KEY", "VALUE"),
        help="a key of the experiment, and its values",
    )
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="a key for every run")
    add("--seeds", type=int, default=1, metavar="N", help="how many, counted from 0")
    add("--cpus", type=int, default=1, metavar="N", help="the cores of one run")
    add("--command", default="airsum", metavar="PATH", help="airsum, on the driver and workers")
    add("--title", help="the report's title")
    return parser


def _tell(done: Run) -> None:
    print(f"{done.folder}: {'done' if done.summary else 'failed'}", file=sys.stderr)
    if done.messages:
        print(done.messages, file=sys.stderr)


def main() -> int:
    parser = _parser()
    args = parser.parse_args()
    vary = {key: values for key, *values in args.vary}
    if len(vary) != len(args.vary) or not all(vary.values()):
        parser.error("give --vary once for each key, as in --vary snr_db 0 5 10")
    if not all("=" in assignment for assignment in args.set):
        parser.error("write --set KEY=VALUE, as in --set training.batch=16")
    try:
        sweep = run(
            args.experiment,
            out=args.out,
            vary=vary,
            fixed=dict(assignment.split("=", 1) for assignment in args.set),
            seeds=args.seeds,
            cpus=args.cpus,
            command=args.command,
            title=args.title,
            on_run=_tell,
        )
    except (ValueError, RuntimeError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, ValueError) else 1
    except KeyboardInterrupt:
        print("interrupted; the same command goes on from the finished runs", file=sys.stderr)
        return 130
    finished = sum(done.summary is not None for done in sweep.runs)
    print(f"{finished} of {len(sweep.runs)} runs finished")
    if sweep.report is not None:
        print(f"Report: {sweep.report}")
    return 0 if finished == len(sweep.runs) else 1


if __name__ == "__main__":
    sys.exit(main())
