#!/bin/bash
# Run by host-disk.sh in the guest: cards that are block devices, and one on a disk that fills up.
set -euo pipefail
# shellcheck source=tests/nbd/server.sh
source "$(dirname "$0")/server.sh"
mkdir -p /dev/shm
cd /dev/shm
trap 'tail volume.log >&2' ERR
uri=$(server_uri volume)

# refused MESSAGE PARAMETER...
refused() {
    if server_start volume "${@:2}"; then
        fail "${*:2}: was not refused"
    fi
    grep -q "$1" volume.log
}

mount -t vfat /dev/vda /mnt
refused '/dev/vda: is in use' /dev/vda nvram=nvram
umount /mnt

# The limit of a USB card reader. The guest's root is an overlay over tmpfs.
echo 120 >/sys/block/vdb/queue/max_sectors_kb
server_start volume /dev/vdb nvram=/nvram nvram-size=2M page-size=16K
grep -q '/nvram: is on tmpfs' volume.log
qemu-io -f raw -c 'write -q -P 7 0 5M' "$uri"
server_stop volume

# A device with sectors of 4 KiB, which then turns into another.
modprobe loop
truncate -s 600M image
device=$(losetup --find --show --sector-size 4096 image)
server_start volume "$device" nvram=nvram nvram-size=2M
qemu-io -f raw -c 'write -q -P 8 512 3M' -c 'read -q -P 8 1536 512' "$uri"
truncate -s 700M image
losetup --set-capacity "$device"
if qemu-io -f raw -c 'read -q 512 512' "$uri" || qemu-io -f raw -c 'write -q 8M 4M' "$uri"; then
    fail "a changed device was used"
fi
(($(grep -c 'its card was removed, changed or resized' volume.log) == 1)) || fail "not one message"
server_kill volume
truncate -s 600M image
losetup --set-capacity "$device"
server_start volume "$device" nvram=nvram
qemu-io -f raw -c 'read -q -P 8 512 3M' "$uri"
server_stop volume
losetup --detach "$device"
rm image

mount -t tmpfs -o size=8M none /mnt
refused '/mnt/card.nvram: cannot be allocated: No space' /mnt/card size=16M
[[ -z $(ls /mnt) ]] || fail "the refusal left files behind"

server_start volume /mnt/card size=16M nvram-size=2M erase-size=256K
grep -q '/mnt/card.nvram: is on tmpfs' volume.log
# Each MiB is filled with its own number.
for number in {1..12}; do
    echo "write -P $number ${number}M 1M"
done | qemu-io -f raw "$uri" >answers 2>&1 || true
grep -q 'No space left on device' answers
reads=()
while read -r offset; do
    reads+=(-c "read -q -P $((offset >> 20)) $offset 1M")
done < <(sed -n 's/.*wrote .* at offset //p' answers)
((${#reads[@]} >= 6)) || fail "less than 3 MiB fitted"

qemu-io -f raw "${reads[@]}" "$uri"
server_kill volume
mount -o remount,size=32M /mnt
server_start volume /mnt/card
qemu-io -f raw "${reads[@]}" -c 'write -q 4M 12M' "$uri"
server_stop volume
