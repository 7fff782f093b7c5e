#!/bin/bash
# The first process of a private Docker engine, inside its own network, mount and PID namespaces.
# usage: engine.sh HOME
set -euo pipefail
home=$1
PATH=$PATH:/usr/sbin:/sbin

# Images and containers live in memory, and the machine's own engine and settings stay out of sight.
mount -t tmpfs run /run
[ ! -d /etc/docker ] || mount -t tmpfs settings /etc/docker
# Without --bip a new engine reports no gateway, and Testcontainers pulls an image to look for one.
dockerd --data-root /run/data --host "unix://$home/docker.sock" \
  --bip=10.79.0.1/24 --iptables=false --ip-masq=false >"$home/log" 2>&1 &
echo up

# Lasts until the test's process ends. The kernel then ends all else in here.
cat >/dev/null
rm -r "$home"
