"""What a benchmark is handed: files, servers, load, and a place for its results."""

import itertools
import os
import sys
from contextlib import contextmanager
from pathlib import Path

from harness import fio, results, units
from harness.agent import Agent
from harness.processes import LAUNCHER, Daemon, run
from harness.units import MIB


class Lab:
    def __init__(self, args, directory):
        self.args = args
        self.seconds = args.seconds
        self.directory = directory
        self.results = []
        self.failures = []
        self._numbers = itertools.count(1)

    def path(self, name):
        """Names a file that lasts until the benchmark ends, under every agent's image root."""
        return self.directory / name

    def image(self, name, size, filled=False):
        """Makes a raw image afresh: sparse, or filled with data so that reads reach the device."""
        path, size = self.path(name), units.size(size)
        # The agent that last had an image of this name was killed, and left its claim beside it.
        path.with_name(f".{path.name}.flashfleet").unlink(missing_ok=True)
        with open(path, "wb") as file:
            if filled:
                for offset in range(0, size, MIB):
                    file.write(os.urandom(min(MIB, size - offset)))
                file.flush()
                os.fsync(file.fileno())
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            file.truncate(size)
        return path

    def run(self, *command):
        return run(*command)

    def flashfleet(self, *words):
        return run(LAUNCHER, *words)

    def agent(self, *flags, flash_size="1G", flash_io="direct", name=None):
        place = self._unique("agent")
        common = ["--flash-size", flash_size, "--flash-io", flash_io, "--image-root", self.directory]
        return Agent(place, name or place.name, common + list(flags))

    def nbdkit(self, *arguments):
        """Its cache filter keeps its file beside everyone else's."""
        return self._server(
            lambda socket, pid_file: ["nbdkit", "-f", "--exit-with-parent", "-U", socket, "-P", pid_file, *arguments]
        )

    def slow_backend(self, image, delay="2ms"):
        """Shared storage that takes `delay` for each read and write, 64 at a time."""
        return self.nbdkit("--threads=64", "--filter=delay", "file", image, f"rdelay={delay}", f"wdelay={delay}")

    def qemu_nbd(self, image, *flags):
        """The image is raw unless the flags say otherwise."""
        raw = [] if any(str(flag).startswith(("-f", "--format", "--image-opts")) for flag in flags) else ["-f", "raw"]
        return self._server(
            lambda socket, pid_file: ["qemu-nbd", "-t", "-e", "8", "-k", socket, "--pid-file", pid_file]
            + [*raw, *flags, image]
        )

    def fio(self, target, **options):
        """Loads a target, or a list of them at once, for --seconds. Keywords are fio's options."""
        defaults = {"bs": "4k", "iodepth": 1, "norandommap": 1, "randrepeat": 0}
        timed = {"time_based": 1, "runtime": f"{round(self.seconds * 1000)}ms"}
        targets = target if isinstance(target, list) else [target]
        return fio.measure(targets, self._unique("fio"), {**defaults, **timed, **options})

    def sweep(self, target, rw="read", **options):
        """Reads or writes all of a target once."""
        return self.fio(target, **{"rw": rw, "bs": "1m", "iodepth": 4, "time_based": None, "runtime": None, **options})

    def compare(
        self, title, contenders, metric="iops", target=None, *, lower_is_better=False, warm_up=True, notes=None
    ):
        """Runs each contender's function in turn, --rounds times, and sets the first against the rest.

        A function returns a dict of numbers. `target` is the least advantage that passes: one ratio,
        or a dict of them by rival. `notes` is called afterwards, and returns a line for the report.
        """
        names = list(contenders)
        samples = {name: [] for name in names}
        for number in range(0 if warm_up else 1, self.args.rounds + 1):
            first = number % len(names)
            for name in names[first:] + names[:first]:
                # What the last contender left in the page cache must not be written on this one's time.
                run("sync", "--file-system", self.directory)
                sample = contenders[name]()
                self.say(f"{title}: {f'round {number}' if number else 'warm-up'}: {name}: {units.show(sample[metric])}")
                if number > 0:
                    samples[name].append(sample)
        result = results.comparison(title, samples, metric, target, lower_is_better)
        self.results.append(result)
        result["notes"] = notes() if notes else ""
        return result

    def table(self, title, rows, notes=""):
        """Reports dicts with the same keys, which head the columns."""
        self.results.append({"title": title, "rows": rows, "notes": notes, "verdicts": []})
        return self.results[-1]

    def judge(self, what, value, *, at_least=None, at_most=None):
        """Sets a figure from the last comparison or table against its target."""
        self.results[-1]["verdicts"].append(results.verdict(what, value, at_least, at_most))

    def fail(self, title, failure):
        self.say(f"bench: {title}: {failure}")
        self.failures.append({"title": title, "error": str(failure)})

    def say(self, progress):
        print(progress, file=sys.stderr, flush=True)

    def _unique(self, stem):
        return self.path(f"{stem}{next(self._numbers)}")

    @contextmanager
    def _server(self, command):
        socket = self._unique("server")
        pid_file, log = Path(f"{socket}.pid"), Path(f"{socket}.log")
        with Daemon(command(socket, pid_file), log, {"TMPDIR": str(self.directory)}) as daemon:
            daemon.wait_until(pid_file.exists, seconds=30)
            yield f"nbd+unix:///?socket={socket}"
