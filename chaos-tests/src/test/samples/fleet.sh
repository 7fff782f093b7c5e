#!/usr/bin/env bash
# Everything that a fleet stores, as a release left it when all its processes were killed.
#
#   unshare --mount --net fleet.sh make|check LAUNCHER ARCHIVE EMPTY_DIRECTORY
#
# Paths and ports are part of what is stored, so both run in namespaces of their own.
set -euo pipefail
mode=$1 launcher=$2 archive=$3 home=/var/opt
declare -A pids=()

[ "$(readlink /proc/self/ns/mnt)" != "$(readlink "/proc/$PPID/ns/mnt")" ] || {
  echo "run this under unshare --mount --net" >&2
  exit 2
}
mount --bind "$4" $home
cd $home
ip link set lo up
mkdir logs
export FLASHFLEET_JAVA_OPTIONS=-XX:TieredStopAtLevel=1

kill_all() {
  for name in "${!pids[@]}"; do stop "$name" KILL; done
}

finish() {
  local status=$?
  kill_all
  [ $status = 0 ] || tail -n 30 logs/*.err >&2
}
trap finish EXIT

stop() {
  kill -s "$2" "${pids[$1]}" || true
  wait "${pids[$1]}" 2>/dev/null || true
  unset "pids[$1]"
}

daemon() {
  : >"logs/$1.out"
  "$launcher" "${@:2}" --insecure --state-dir "$home/$1" >"logs/$1.out" 2>>"logs/$1.err" &
  pids[$1]=$!
}

await() {
  for name; do
    until grep -q 'ready$' "logs/$name.out"; do
      kill -0 "${pids[$name]}"
      sleep 0.05
    done
  done
}

coordinator() {
  daemon coordinator coordinator --listen 127.0.0.1:7200 --embedded-zookeeper 127.0.0.1:2181 --report-interval 200ms
}

agent() {
  daemon "$1" agent --name "$1" --flash "$home/$1.flash" --flash-size 16M --image-root $home/images \
    --socket "$home/logs/$1.nbd" --admin-socket "$home/logs/$1.admin" --zookeeper 127.0.0.1:2181 --listen "127.0.0.1:$2"
}

on() { "$launcher" --agent "unix:$home/logs/$1.admin" "${@:2}"; }
fleet() { "$launcher" --coordinator 127.0.0.1:7200 --insecure "$@"; }

# io IMAGE FORMAT COMMAND... fails if a pattern differs.
io() {
  local commands=()
  for command in "${@:3}"; do commands+=(-c "$command"); done
  qemu-io -f "$2" "${commands[@]}" "$1"
}
guest() { io "nbd+unix:///$2?socket=$home/logs/$1.nbd" raw "${@:3}"; }

make() {
  mkdir images
  truncate -s 1M images/{base,moving,mirrored}.raw
  io images/base.raw raw 'write -P 1 0 64k'
  qemu-img create -f qcow2 -o cluster_size=4k -b base.raw -F raw images/clone.qcow2
  coordinator
  agent a 7101
  agent b 7102
  await coordinator a b
  local dirty=(--mode write-back --cleaning off --admit-after 0)

  on a disk attach clone --image $home/images/clone.qcow2 --format qcow2 "${dirty[@]}" --weight 300
  guest a clone 'read 0 64k' 'write -P 2 4k 8k' 'write -P 3 16k 512'
  stop a TERM
  agent a 7101
  await a
  guest a clone 'write -P 4 8k 4k'

  on a disk attach moving --image $home/images/moving.raw --format raw "${dirty[@]}"
  guest a moving 'write -P 5 0 16k'
  on a disk move moving --to b --strategy on-demand
  guest b moving 'write -P 6 4k 4k'

  on a disk attach mirrored --image $home/images/mirrored.raw --format raw "${dirty[@]}" --replicas 1
  guest a mirrored 'write -P 7 0 16k'

  until fleet vm pin disk:clone; do sleep 0.05; done
  fleet host cordon a
  kill_all
  # Only flash may hold these writes, or a later release could pass without reading it.
  cmp -n 16384 images/moving.raw /dev/zero
  cmp -n 16384 images/mirrored.raw /dev/zero
  tar -czf "$archive" --sparse --hole-detection=raw --numeric-owner --exclude logs .
}

check() {
  tar -xzf "$archive"
  coordinator
  agent b 7102
  await coordinator b
  on b disk takeover mirrored --fenced
  guest b mirrored 'read -P 7 0 16k'

  agent a 7101
  await a
  guest b moving 'read -P 5 0 4k' 'read -P 6 4k 4k' 'read -P 5 8k 8k'
  guest a clone 'read -P 1 0 4k' 'read -P 2 4k 4k' 'read -P 4 8k 4k' 'read -P 3 16k 512' 'read -P 1 16896 512'
  on a disk show clone --json >logs/clone.json
  until fleet fleet status --vms --json >logs/fleet.json && grep -q disk:clone logs/fleet.json; do
    sleep 0.05
  done
  fleet events >logs/events.txt
}

"$mode"
