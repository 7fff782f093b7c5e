# Runs in the guest. Rewrites and verifies files on every disk until a line arrives on the console.
# The checksums stay in memory, so a disk that goes back in time cannot agree with itself.
disks=$(cd /dev && echo vd?)

write() { # DISK FILE SECTORS [DD FLAG]
  dd if=/dev/urandom of=/data bs=512 count="$3" status=none
  dd if=/data of="/mnt/$1/$2" bs=64k status=none $4
  echo "$(md5sum </data | cut -c1-32)  $2" >"/sums/$1/$2"
}

verify() {
  sync
  echo 3 >/proc/sys/vm/drop_caches
  for disk in $disks; do (cd "/mnt/$disk" && cat "/sums/$disk"/* | md5sum -c -s); done
}

for disk in $disks; do
  mkdir -p "/mnt/$disk" "/sums/$disk"
  mount -t ext4 -o errors=remount-ro "/dev/$disk" "/mnt/$disk"
  write "$disk" written-once 2048
done
(read -r _ </dev/console && touch /stop) &

round=0
until [ -e /stop ]; do
  round=$((round + 1))
  for disk in $disks; do
    write "$disk" "replaced-$((round % 5))" $((round * 37 % 200 + 1))
    write "$disk" "in-place-$((round % 3))" 129 conv=notrunc
  done
  verify
  echo "GUEST-ROUND $round"
  usleep 100000
done

verify
for disk in $disks; do
  sed "s/^/GUEST-SUM $disk /" "/sums/$disk"/*
  umount "/mnt/$disk"
done
