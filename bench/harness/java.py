"""Runs the Java programs in bench/java against the product's own classes."""

import re
import subprocess

from harness.processes import BENCH, LAUNCHER, Failure, spawn


def command(program, *arguments):
    """Returns the words that run bench/java/PROGRAM.java on the launcher's JDK and class path."""
    options = {"FLASHFLEET_JAVA_OPTIONS": "-XshowSettings:properties"}
    with spawn([LAUNCHER, "--version"], options, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        settings = process.communicate()[0]
    home = re.search(r"java\.home = (.*)", settings)
    class_path = re.search(r"java\.class\.path = (.*(?:\n {8}.*)*)", settings)
    if not home or not class_path:
        raise Failure(f"{LAUNCHER} did not start: {settings[-2000:]}")
    return [
        f"{home[1]}/bin/java",
        "--enable-native-access=ALL-UNNAMED",
        "--sun-misc-unsafe-memory-access=allow",
        "-XX:+UseSerialGC",
        "-cp",
        ":".join(entry.strip() for entry in class_path[1].splitlines()),
        BENCH / "java" / f"{program}.java",
        *arguments,
    ]
