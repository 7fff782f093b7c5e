#!/bin/bash
# The first process of the User-mode Linux guest. It starts an NFS server, runs the test driver, and powers off.
# The root is the host's, read-only. The directory of this script is the only one there that the guest can write.
set -eu
exchange=$(dirname "$0")
trap 'busybox poweroff -f' EXIT
# shellcheck source=/dev/null
source "$exchange/environment"
: "${UNPACKED:?}" "${JAVA_HOME:?}"
export PATH=$UNPACKED/sbin:/usr/sbin:/usr/bin:/sbin:/bin LC_ALL=C.UTF-8 DM_DISABLE_UDEV=1

mount -n -t proc none /proc
mount -n -t tmpfs none /run
mount -t sysfs none /sys
mountpoint -q /dev || mount -t devtmpfs none /dev
mount -t hostfs -o "$exchange" none "$exchange"
ip link set dev lo up
modprobe --dirname "$UNPACKED" --all loop dm-mod nfsd nfsv4

mkdir /run/{local,images,client-a,client-b}
mount /dev/ubda /run/local
mkdir /run/local/{export,tmp}
export HOME=/run/local TMPDIR=/run/local/tmp

# The host need not have /var/lib/nfs, where the server's tools keep their tables.
mount -t tmpfs none /var/lib
mkdir -p /var/lib/nfs/v4recovery
: >/var/lib/nfs/etab
mount -t nfsd none /proc/fs/nfsd
exportfs -i -o fsid=root,rw,no_subtree_check,no_root_squash 127.0.0.1:/run/local/export
rpc.mountd --no-nfs-version 3
rpc.nfsd --no-nfs-version 3 --host 127.0.0.1 --lease-time 20 --grace-time 10 4

# With different minor versions the server sees two clients, each with its own lease and locks.
# Their caches outlast the tests, so a stale entry never mends itself by growing old.
options=addr=127.0.0.1,clientaddr=127.0.0.1,nosharecache,actimeo=3600
mount --internal-only -t nfs4 -o "vers=4.2,$options" 127.0.0.1:/ /run/client-a
mount --internal-only -t nfs4 -o "vers=4.1,$options" 127.0.0.1:/ /run/client-b

export FLASHFLEET_JAVA_OPTIONS="-XX:TieredStopAtLevel=1 -Djava.io.tmpdir=$TMPDIR"
"$JAVA_HOME/bin/java" -Djava.io.tmpdir="$TMPDIR" "@$exchange/driver-arguments"
