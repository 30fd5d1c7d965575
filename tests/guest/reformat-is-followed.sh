#!/bin/bash
# The client reformats with other cluster sizes under a running server, and the card view follows.
# shellcheck source=judge.sh
source "$(dirname "$0")/judge.sh"
scratch_enter

cluster_sectors() {
    echo $(($(od -An -tu1 -j 13 -N 1 "$1")))
}

volume_create 400M nvram-size=4M
guest_start vol
first=0
for sectors in 8 1 4; do
    : >ledger
    guest "mkfs.fat -F 32 -s $sectors /dev/vda >/dev/null; mount -t vfat /dev/vda /mnt"
    guest "$RECORDER --first $((first += 100)) --streams 2 --clip-size 4M --jitter 20" \
        '--sync-size 1M --keep 20M --bytes 30M /mnt >>ledger; umount /mnt'
    copy_volume volume.img
    expect_clips volume.img --exact
    # Many times the NVRAM has gone by, so the card must have been told.
    (($(cluster_sectors card.img) == sectors)) || fail "the card view kept its old cluster size"
done
volume_stop
expect_clips card.img --exact

volume_start
copy_volume volume.img
expect_clips volume.img --exact
volume_stop
