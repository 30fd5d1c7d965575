#!/bin/bash
# Ordinary programs find an ordinary disk: fio verifies its writes, and ext4 passes e2fsck.
set -euo pipefail
# shellcheck source=tests/nbd/server.sh
source "$(dirname "$0")/server.sh"
scratch_enter
uri=$(server_uri volume)

fio_job() {
    fio --name=verify --ioengine=nbd --uri="$uri" --rw=randwrite --bsrange=512-128k --iodepth=8 \
        --size=40M --verify=crc32c --verify_state_save=0 "$@" >>fio.log
}

# Verifies while writing, and again after a restart that ends with `$1`.
fio_survives() {
    fio_job
    "$1" volume
    server_start volume card
    fio_job --verify_only
}

server_start volume card size=40M nvram-size=4M
for feature in flush fua trim zero fast-zero multi-conn; do
    nbdinfo --can "$feature" "$uri" || fail "the export does not offer $feature"
done
fio_survives server_kill

truncate -s 40M fat32
mkfs.fat -F 32 -s 1 fat32 >/dev/null
head -c 5M /dev/urandom >clip
mcopy -i fat32 clip ::
nbdcopy fat32 "$uri"
server_stop volume
server_start volume card
fio_survives server_stop

mkdir tree
split -b 70K clip tree/
mkfs.ext4 -q -d tree ext4 40M >/dev/null
nbdcopy ext4 "$uri"
server_kill volume
server_start volume card
nbdcopy "$uri" back
server_stop volume
e2fsck -fn back >e2fsck.log 2>&1 || fail "e2fsck finds damage"
cmp ext4 back
