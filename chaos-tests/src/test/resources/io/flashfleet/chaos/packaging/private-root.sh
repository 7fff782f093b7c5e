#!/bin/sh
# In a new mount namespace: lays scratch layers over all that dpkg changes, and waits for end of input.
set -eu
layers=$1
mount -t tmpfs tmpfs "$layers"
for directory in etc usr var; do
  mkdir "$layers/$directory" "$layers/$directory.work"
  mount -t overlay overlay -o "lowerdir=/$directory,upperdir=$layers/$directory,workdir=$layers/$directory.work" "/$directory"
done
mount -t tmpfs tmpfs /run
mount -t tmpfs tmpfs /usr/lib/jvm 2>/dev/null || true

# Look like a host that systemd runs, with no Flashfleet of its own.
mkdir -p /run/systemd/system
rm -rf /usr/sbin/policy-rc.d /usr/bin/systemctl /etc/flashfleet /var/lib/flashfleet
install "$2" /usr/bin/systemctl
echo ready
exec cat
