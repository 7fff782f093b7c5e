#!/bin/bash
# In new mount and network namespaces: boots systemd in a container for each name, until end of input.
# Each is this machine's Debian under a scratch layer, with no JDK. Root can ssh between them.
# usage: machines.sh DIRECTORY NAME...
# DIRECTORY/NAME.pid then holds the first process of each. All see DIRECTORY/shared at that path,
# and DIRECTORY/images as libvirt's images.
set -euo pipefail
lab=$1 names=("${@:2}")
cgroups=$(findmnt -nft cgroup2 -o TARGET)
cgroup=$cgroups$(sed -n 's/^0:://p' /proc/self/cgroup)/flashfleet-test-$$

lay_root() {
  mkdir -p "$root"/{root/.ssh,opt,mnt}
  cp -P /{bin,sbin,lib,lib64} "$root"
  for directory in etc usr var; do
    mkdir "$root/$directory" "$root.$directory" "$root.$directory.work"
    mount -t overlay overlay "$root/$directory" \
      -o "lowerdir=/$directory,upperdir=$root.$directory,workdir=$root.$directory.work"
  done
  cd "$root"
  rm -rf usr/lib/jvm usr/sbin/policy-rc.d {etc,var/lib}/flashfleet* etc/libvirt/{qemu,hooks}/* etc/systemd/system/* \
    etc/machine-id var/lib/dbus/machine-id var/lib/apt/lists/* var/lib/man-db/auto-update var/log/journal \
    var/lib/systemd/linger etc/cron* etc/init.d/*
  systemd-machine-id-setup --root . 2>/dev/null
}

name_machines() {
  echo "$name" >etc/hostname
  # Debian's installer gives a host's own name a loopback address.
  printf '127.0.0.1 localhost\n127.0.1.1 %s\n' "$name" >etc/hosts
  for other in "${!names[@]}"; do
    [ "$other" = "$number" ] || echo "10.77.0.$((other + 1)) ${names[other]}" >>etc/hosts
  done
  rm -f etc/resolv.conf
}

set_up_services() {
  cp "$lab/key" root/.ssh/id_ed25519
  cp "$lab/key.pub" root/.ssh/authorized_keys
  printf 'StrictHostKeyChecking accept-new\nLogLevel error\n' >root/.ssh/config
  mkdir -p etc/dropbear
  cat >etc/systemd/system/network.service <<END
[Unit]
Before=network-online.target
[Service]
# Hardened units do not see nspawn's own boot id, and the hook and the agent must agree on one.
ExecStartPre=umount /proc/sys/kernel/random/boot_id
ExecStartPre=ip address add 10.77.0.$((number + 1))/24 dev host0
ExecStartPre=ip link set host0 up
ExecStart=dropbear -F -R -s
[Install]
WantedBy=multi-user.target
END
  # A container can neither raise limits, confine QEMU nor make its devices.
  printf '%s\n' 'max_core = 0' 'security_driver = "none"' 'cgroup_controllers = []' 'namespaces = []' >etc/libvirt/qemu.conf
  echo "host_uuid = \"00000000-0000-4000-8000-00000000000$number\"" >etc/libvirt/libvirtd.conf
  systemctl -q --root . enable network.service libvirtd.service libvirt-guests.service
  systemctl -q --root . mask timers.target
}

boot() {
  truncate -s 256M "$lab/$name.flash"
  flash=$(losetup --find --show "$lab/$name.flash")
  # Detached while it is open, the device goes when this process does.
  exec 3<"$flash"
  losetup --detach "$flash"
  mkdir -p "$cgroup/$name"
  ln -s "$cgroup/$name/payload/init.scope/cgroup.procs" "$lab/$name.pid"
  echo 0 >"$cgroup/$name/cgroup.procs"
  [ "$cgroups" = /sys/fs/cgroup ] || unified="mount --bind $cgroups /sys/fs/cgroup"
  exec unshare --mount sh -c "${unified:-true}"' && exec "$@"' - \
    systemd-nspawn --boot --quiet --register=no --keep-unit --console=pipe --resolv-conf=off --timezone=off \
    --machine "$name" --directory "$root" --network-bridge lan --bind "$lab/images:/var/lib/libvirt/images" \
    --bind "$lab/shared" --bind "$flash:/dev/disk/by-partlabel/flashfleet"
}

pull_plugs() {
  echo 1 >"$cgroup/cgroup.kill"
  until grep -q 'populated 0' "$cgroup/cgroup.events"; do sleep 0.05; done
  find "$cgroup" -depth -type d -delete
}

mkdir -p "$lab"/{layers,images,shared} "$cgroup"
trap pull_plugs EXIT
mount -t tmpfs -o mode=755 tmpfs "$lab/layers"
mount -t tmpfs tmpfs /run
ip link add lan up type bridge
ssh-keygen -q -t ed25519 -N '' -f "$lab/key"
for number in "${!names[@]}"; do
  name=${names[number]} root=$lab/layers/${names[number]}
  (lay_root; name_machines; set_up_services; boot) </dev/null &
done
cat >/dev/null
