"""The command line: finds the benchmarks, runs one and writes its reports."""

import argparse
import importlib
import pkgutil
import signal
import sys
import tempfile
from pathlib import Path

import benchmarks
from harness import report
from harness.lab import Lab
from harness.processes import BENCH, Failure
from harness.units import positive


def main() -> int:
    args = parser().parse_args()
    # Unwinding, rather than dying, stops the servers and removes their files.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        args.output.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix="bench-", dir=args.dir) as directory:
            return measure(Lab(args, Path(directory).resolve()))
    except OSError as error:
        print(f"bench: {error}; check --dir and --output", file=sys.stderr)
        return 1
    except Failure as failure:
        print(f"bench: {failure}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


def measure(lab: Lab) -> int:
    lab.earlier = report.earlier(lab) if lab.args.merge else None
    # Builds the product and its class cache, which an agent would otherwise start without.
    lab.flashfleet("--version")
    try:
        lab.args.module.run(lab)
    except Failure as failure:
        lab.fail(failure)
    finally:
        if lab.results:
            print(report.write(lab))
            lab.say(f"bench: the reports are {lab.args.output / lab.args.benchmark}.*")
    missed = any(not verdict["met"] for result in lab.results for verdict in result["verdicts"])
    return 1 if lab.failures or (missed and lab.args.check) else 0


def parser() -> argparse.ArgumentParser:
    root = argparse.ArgumentParser(
        prog="bench/run",
        description="Runs a benchmark. FLASHFLEET_LAUNCHER names another build than bin/flashfleet.",
    )
    commands = root.add_subparsers(dest="benchmark", metavar="BENCHMARK", required=True)
    for found in pkgutil.iter_modules(benchmarks.__path__):
        module = importlib.import_module(f"benchmarks.{found.name}")
        command = commands.add_parser(
            found.name,
            help=str(module.__doc__).splitlines()[0].replace("%", "%%"),
            description=module.__doc__,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            # A benchmark may redefine a common option.
            conflict_handler="resolve",
        )
        add_common_arguments(command)
        command.set_defaults(module=module, merge=False)
        if hasattr(module, "add_arguments"):
            module.add_arguments(command)
    return root


def add_common_arguments(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--seconds", type=positive(float), default=5, help="of each run (default: %(default)s)")
    add("--rounds", type=positive(int), default=5, help="runs of each contender (default: %(default)s)")
    add("--warm-up", type=positive(float), default=8, help="seconds of load for a new JVM (default: %(default)s)")
    add("--dir", type=Path, default="/var/tmp", help="on the storage to measure (default: %(default)s)")
    add("--output", type=Path, default=BENCH / "results", help="for reports (default: bench/results)")
    add("--check", action="store_true", help="exit with 1 if a target is missed")
