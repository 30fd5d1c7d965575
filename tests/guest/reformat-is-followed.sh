#!/bin/bash
# The client reformats under a running server, with another cluster size or filesystem, and the
# card view follows.
# shellcheck source=judge.sh
source "$(dirname "$0")/judge.sh"
scratch_enter

cluster_sectors() {
    if [[ $FILESYSTEM == exfat ]]; then
        echo $((1 << $(od -An -tu1 -j 109 -N 1 "$1")))
    else
        echo $(($(od -An -tu1 -j 13 -N 1 "$1")))
    fi
}

volume_create 400M nvram-size=4M
guest_start vol
first=0
for format in vfat:8 vfat:1 exfat:64 vfat:4; do
    FILESYSTEM=${format%:*} sectors=${format#*:}
    : >ledger
    make_filesystem /dev/vda "$sectors"
    guest "mount -t $FILESYSTEM /dev/vda /mnt"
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
