"""What a benchmark is handed: files, servers, load, and a place for its results."""

import itertools
import os
import sys
import time
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from harness import fio, results, units
from harness.agent import Agent
from harness.java import Java
from harness.processes import LAUNCHER, Daemon, Failure, run
from harness.results import Contender, Result, Row, Sample
from harness.units import MIB

#: Runs inside a `with` block, which gets its NBD URI.
Server = AbstractContextManager[str]


class Lab:
    def __init__(self, args: Namespace, directory: Path) -> None:
        self.args = args
        self.seconds: float = args.seconds
        self.directory = directory
        #: What results and failures are filed under.
        self.part: str = args.benchmark
        self.results: list[Result] = []
        self.failures: list[dict[str, str]] = []
        #: The report that this run adds to, with --merge.
        self.earlier: dict[str, Any] | None = None
        self.last_progress = time.monotonic()
        self._images: set[Path] = set()
        self._numbers = itertools.count(1)

    @cached_property
    def java(self) -> Java:
        return Java(self.directory)

    def path(self, name: str) -> Path:
        """Names a file that lasts until the benchmark ends, under every agent's image root."""
        return self.directory / name

    def image(self, name: str, size: int | str, filled: bool = False) -> Path:
        """Makes a raw image afresh: sparse, or filled with data so that reads reach the device."""
        path, size = self.path(name), units.size(size)
        # The agent that last had an image of this name was killed, and left its claim beside it.
        path.with_name(f".{path.name}.flashfleet").unlink(missing_ok=True)
        with open(path, "wb") as file:
            if filled:
                file.writelines(os.urandom(min(MIB, size - offset)) for offset in range(0, size, MIB))
                file.flush()
                os.fsync(file.fileno())
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            file.truncate(size)
        self._images.add(path)
        return path

    def write_zeroes(self, path: Path, size: int) -> None:
        """Later writes to the file then allocate nothing, as on a block device."""
        path.parent.mkdir(parents=True, exist_ok=True)
        how = ["bs=1M", "iflag=count_bytes", f"count={size}", "oflag=direct", "conv=fsync"]
        run("dd", "if=/dev/zero", f"of={path}", *how)

    def remove_images(self) -> None:
        while self._images:
            self._images.pop().unlink(missing_ok=True)

    def run(self, *command: object) -> str:
        return run(*command)

    def flashfleet(self, *words: object) -> str:
        return run(LAUNCHER, *words)

    def flashfleet_many(self, commands: Iterable[Sequence[object]]) -> None:
        """Runs them all in one JVM, which spares each its start."""
        listing = self._unique("commands")
        listing.write_text("\n".join("\t".join(map(str, words)) for words in commands))
        run(*self.java.program("Commands", "-XX:TieredStopAtLevel=1"), listing)

    def agent(
        self, *flags: object, flash_size: int | str = "1G", flash_io: str = "direct", name: str | None = None
    ) -> Agent:
        place = self._unique("agent")
        common = ["--flash-size", flash_size, "--flash-io", flash_io, "--image-root", self.directory]
        return Agent(place, name or place.name, common + list(flags))

    def nbdkit(self, *arguments: object) -> Server:
        """Its cache filter keeps its file beside everyone else's."""
        return self._server(
            lambda socket, pid_file: ["nbdkit", "-f", "--exit-with-parent", "-U", socket, "-P", pid_file, *arguments]
        )

    def slow_backend(self, image: Path, delay: str = "2ms") -> Server:
        """Shared storage that takes `delay` for each read and write, 64 at a time."""
        return self.nbdkit("--threads=64", "--filter=delay", "file", image, f"rdelay={delay}", f"wdelay={delay}")

    def qemu_nbd(self, image: Path | str, *flags: object) -> Server:
        """The image is raw unless the flags say otherwise."""
        raw = [] if any(str(flag).startswith(("-f", "--format", "--image-opts")) for flag in flags) else ["-f", "raw"]
        return self._server(
            lambda socket, pid_file: (
                ["qemu-nbd", "-t", "-e", "8", "-k", socket, "--pid-file", pid_file] + [*raw, *flags, image]
            )
        )

    def fio(self, target: Path | str | list[str], **options: object) -> Sample:
        """Loads a target, or a list of them at once, for --seconds. Keywords are fio's options."""
        defaults = {"bs": "4k", "iodepth": 1, "norandommap": 1, "randrepeat": 0}
        timed = {"time_based": 1, "runtime": units.milliseconds(self.seconds)}
        targets = target if isinstance(target, list) else [target]
        return fio.measure(targets, self._unique("fio"), {**defaults, **timed, **options})

    def warm_up(self, target: str, **options: object) -> None:
        """An agent runs for months, so the seconds in which its JVM compiles are not what to time."""
        self.fio(target, runtime=units.milliseconds(self.args.warm_up), **options)

    def sweep(self, target: str | list[str], rw: str = "read", **options: object) -> Sample:
        """Reads or writes all of a target once."""
        return self.fio(target, **{"rw": rw, "bs": "1m", "iodepth": 4, "time_based": None, "runtime": None, **options})

    def compare(
        self,
        title: str,
        contenders: Mapping[str, Contender],
        metric: str = "iops",
        target: results.Target = None,
        *,
        lower_is_better: bool = False,
        warm_up: bool = True,
        rounds: int | None = None,
        notes: Callable[[], str] | None = None,
    ) -> Result:
        """Runs each contender's function in turn, --rounds times, and sets the first against the rest.

        A function returns a dict of numbers. `target` is the least advantage that passes: one ratio,
        or a dict of them by rival. `notes` is called afterwards, and returns a line for the report.
        """
        names = list(contenders)
        samples: dict[str, list[Sample]] = {name: [] for name in names}
        for number in range(0 if warm_up else 1, (rounds or self.args.rounds) + 1):
            first = number % len(names)
            for name in names[first:] + names[:first]:
                # What the last contender left in the page cache must not be written on this one's time.
                run("sync", "--file-system", self.directory)
                sample = contenders[name]()
                self.say(f"{title}: {f'round {number}' if number else 'warm-up'}: {name}: {units.show(sample[metric])}")
                if number > 0:
                    samples[name].append(sample)
        result = results.comparison(title, samples, metric, target, lower_is_better)
        return self._file({**result, "notes": notes() if notes else ""})

    def table(self, title: str, rows: Sequence[Row], notes: str = "") -> Result:
        """Reports dicts with the same keys, which head the columns."""
        return self._file({"title": title, "rows": rows, "notes": notes, "verdicts": []})

    def judge(
        self, what: str, value: float | None, *, at_least: float | None = None, at_most: float | None = None
    ) -> None:
        """Sets a figure from the last comparison or table against its target."""
        self.results[-1]["verdicts"].append(results.verdict(what, value, at_least, at_most))

    def fail(self, failure: Failure) -> None:
        self.say(f"bench: {self.part}: {failure}")
        self.failures.append({"part": self.part, "error": str(failure)})

    def say(self, progress: object) -> None:
        self.last_progress = time.monotonic()
        print(progress, file=sys.stderr, flush=True)

    def _file(self, result: Result) -> Result:
        self.results.append({"part": self.part, **result})
        return self.results[-1]

    def _unique(self, stem: str) -> Path:
        return self.path(f"{stem}{next(self._numbers)}")

    @contextmanager
    def _server(self, command: Callable[[Path, Path], list[object]]) -> Iterator[str]:
        socket = self._unique("server")
        pid_file, log = Path(f"{socket}.pid"), Path(f"{socket}.log")
        with Daemon(command(socket, pid_file), log, {"TMPDIR": str(self.directory)}) as daemon:
            daemon.wait_until(pid_file.exists, seconds=30)
            yield f"nbd+unix:///?socket={socket}"
