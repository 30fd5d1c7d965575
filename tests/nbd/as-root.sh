#!/bin/bash
# Run by host-disk.sh in the guest: a card that is a block device, and one on a disk that fills up.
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

server_start volume /dev/vdb nvram=nvram nvram-size=2M
qemu-io -f raw -c 'write -q -P 7 0 5M' "$uri"
server_stop volume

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
