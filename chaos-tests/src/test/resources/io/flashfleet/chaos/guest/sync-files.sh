# Runs in the guest until it is killed. It is told how many rounds earlier lives have synced, and
# checks their files. Each new round then adds a file to every disk, and syncs only those, so that
# much of what is promised is in the journals alone.
content() { yes "$1 $2" | head -c $(($2 * 37 % 400 * 1000 + 5)); }

until [ -b /dev/vdf ]; do usleep 50000; done
attach() { mkdir "/mnt/$1" && mount -t ext4 -o "errors=remount-ro,$2" "/dev/$1" "/mnt/$1"; }
attach vda data=ordered
attach vdb data=journal
attach vdc data=ordered,journal_path=/dev/vde
attach vdd data=journal,journal_path=/dev/vdf
echo "GUEST-REPLAYED $(dmesg | grep -c 'EXT4-fs .* recovery complete')"

read -r round </dev/console
for disk in vda vdb vdc vdd; do
  for n in $(seq "$round"); do content $disk "$n" | cmp - "/mnt/$disk/$n/file"; done
done

while :; do
  round=$((round + 1))
  for disk in vda vdb vdc vdd; do
    mkdir -p "/mnt/$disk/$round"
    content $disk $round >"/mnt/$disk/$round/file"
  done
  sync /mnt/vd?/$round/file /mnt/vd?/$round /mnt/vd?
  echo "GUEST-ROUND $round."
  # Now and then, what has been logged is written in place.
  [ $((round % 3)) != 0 ] || sync
done
