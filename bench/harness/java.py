"""Compiles the programs in bench/java against the product's own classes, to run on its JDK."""

import re
import subprocess
from pathlib import Path

from harness.processes import BENCH, LAUNCHER, Failure, run, spawn

SOURCES = BENCH / "java"
NATIVE_ACCESS = ("--enable-native-access=ALL-UNNAMED", "--sun-misc-unsafe-memory-access=allow")


class Java:
    def __init__(self, directory: Path) -> None:
        self._directory = directory
        options = {"FLASHFLEET_JAVA_OPTIONS": "-XshowSettings:properties -XX:+PrintCommandLineFlags"}
        with spawn([LAUNCHER, "agent", "--help"], options, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
            settings = process.communicate()[0]
        home = re.search(r"java\.home = (.*)", settings)
        class_path = re.search(r"java\.class\.path = (.*(?:\n {8}.*)*)", settings)
        if not home or not class_path:
            raise Failure(f"{LAUNCHER} did not start: {settings[-2000:]}")
        self._tools = Path(home[1], "bin")
        self._product = [entry.strip() for entry in class_path[1].splitlines()]
        self._collector: list[str] = re.findall(r"-XX:\+Use\w+GC\b", settings)
        #: The options that size an agent's memory.
        self.agent_memory: list[str] = re.findall(r"-XX:\w*(?:Heap|New|Memory|Metaspace)Size=\d+", settings)

    def program(self, name: str, *options: str, libraries: bool = False, main: str = "") -> list[object]:
        """Returns the words that run NAME.java, or else `main`. `libraries` are those of pom.xml."""
        source, classes = SOURCES / f"{name}.java", self._directory / f"{name}-classes"
        class_path = ":".join([str(classes), *self._product, *([self._libraries()] if libraries else [])])
        if not classes.exists():
            quickly = ("-J-XX:TieredStopAtLevel=1", "-J-XX:+UseSerialGC")
            run(self._tools / "javac", *quickly, "-proc:full", "-cp", class_path, "-d", classes, source)
        package = re.match(r"package (\S+);", source.read_text())
        main = main or (f"{package[1]}.{name}" if package else name)
        return [self._tools / "java", *NATIVE_ACCESS, *self._collector, *options, "-cp", class_path, main]

    def _libraries(self) -> str:
        listing = self._directory / "libraries"
        run("mvn", "-B", "-q", "-f", SOURCES / "pom.xml", "dependency:build-classpath", f"-Dmdep.outputFile={listing}")
        return listing.read_text()
