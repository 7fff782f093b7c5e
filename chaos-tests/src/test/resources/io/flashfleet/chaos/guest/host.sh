#!/bin/bash
# The first process of a libvirt host, inside its own network, mount, UTS and PID namespaces.
# usage: host.sh NUMBER HOME
set -euo pipefail
number=$1 home=$2

echo "host$number" >/proc/sys/kernel/hostname
mount -t tmpfs run /run
mkdir /run/flashfleet
for directory in run/flashfleet etc/libvirt var/lib/libvirt var/log/libvirt var/cache/libvirt; do
  mkdir -p "$home/$directory"
  mount --bind "$home/$directory" "/$directory"
done

# libvirt stalls on names that it cannot resolve.
echo '127.0.0.1 localhost' >"$home/hosts"
for n in {1..9}; do echo "10.77.0.$n host$n"; done >>"$home/hosts"
mount --bind "$home/hosts" /etc/hosts

mkdir -p /etc/libvirt/hooks
cat >/etc/libvirt/libvirtd.conf <<END
listen_tls = 0
listen_tcp = 1
listen_addr = "10.77.0.$number"
auth_tcp = "none"
auth_unix_rw = "none"
unix_sock_dir = "$home"
host_uuid = "00000000-0000-4000-8000-00000000000$number"
END
cat >/etc/libvirt/qemu.conf <<END
user = "root"
group = "root"
security_driver = "none"
cgroup_controllers = []
namespaces = []
stdio_handler = "file"
remember_owner = 0
dynamic_ownership = 0
max_core = 0
END
touch "$home/up"

# Reaps QEMU until the test closes this pipe or dies. The kernel then ends all else on the host.
cat <&0 >/dev/null &
wait $!
