#!/bin/bash
# The .snapshot export is read-only, mended and whole, and the card can be drawn, while a client writes.
set -euo pipefail
# shellcheck source=tests/nbd/server.sh
source "$(dirname "$0")/server.sh"
fatftl=$PWD/fatftl
scratch_enter
uri=$(server_uri volume)
snapshot=${uri/\?/.snapshot?}

truncate -s 40M fat32
mkfs.fat -F 32 -s 1 fat32 >/dev/null
head -c 5M /dev/urandom >clip
mcopy -i fat32 clip ::
# As a driver marks a volume that it has mounted.
printf '\1' | dd of=fat32 bs=1 seek=65 conv=notrunc status=none
if fsck.fat -n fat32 >/dev/null; then
    fail "the volume needs no mending"
fi
server_start volume card size=40M nvram-size=4M
nbdcopy fat32 "$uri"

nbdinfo --is read-only "$snapshot" || fail "a snapshot takes writes"
if nbdinfo --can multi-conn "$snapshot"; then
    fail "two connections would be taken for one snapshot"
fi

(until [[ -e enough ]]; do
    qemu-io -f raw -c "write -P $((RANDOM % 256)) $((10 + RANDOM % 20))M 3M" \
        -c "discard $((10 + RANDOM % 20))M 1M" "$uri" >/dev/null
done) &
writer=$!
for _ in 1 2 3 4 5; do
    nbdcopy "$snapshot" copy
    fsck.fat -n copy >fsck.log || fail "the snapshot is not clean"
    mtype -i copy ::clip | cmp - clip
    "$fatftl" map card >/dev/null
done
touch enough
wait "$writer" || fail "a write failed"

nbdcopy "$uri" volume
cmp -n 10M volume fat32 || fail "the snapshot's repair reached the volume"
server_stop volume
