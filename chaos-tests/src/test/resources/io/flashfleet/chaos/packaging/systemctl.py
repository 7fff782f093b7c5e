#!/usr/bin/python3
"""Stands in for systemctl: runs the agent unit's ExecStart, and waits for READY=1 as systemd does."""
import os
import re
import select
import signal
import socket
import subprocess
import sys
from pathlib import Path

UNIT = "flashfleet-agent.service"
PID = Path("/run/agent.pid")


def stop():
    if PID.exists():
        process = os.pidfd_open(int(PID.read_text()))
        signal.pidfd_send_signal(process, signal.SIGTERM)
        select.select([process], [], [])
        PID.unlink()


def start():
    command = re.search("^ExecStart=(.*)", Path("/lib/systemd/system", UNIT).read_text(), re.M)[1]
    address = f"/run/notify.{os.getpid()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notices, open("/run/agent.log", "a") as log:
        notices.bind(address)
        notices.settimeout(90)
        environment = {"PATH": "/usr/bin", "NOTIFY_SOCKET": address}
        agent = subprocess.Popen(command.split(), env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        PID.write_text(str(agent.pid))
        while b"READY=1" not in notices.recv(4096):
            pass


verb, *units = [word for word in sys.argv[1:] if not word.startswith("-")]
if verb == "is-active":
    sys.exit(0 if UNIT in units and PID.exists() else 3)
if UNIT in units:
    if verb in ("stop", "restart", "disable"):
        stop()
    if verb in ("start", "restart"):
        start()
