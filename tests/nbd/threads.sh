#!/bin/bash
# Every thread at once, for ThreadSanitizer, under which Criterion does not run: parallel
# connections, housekeeping, an array's workers, NBD cards and stats=.
set -euo pipefail
# shellcheck source=tests/nbd/server.sh
source "$(dirname "$0")/server.sh"
scratch_enter
uri=$(server_uri volume)

# Four connections write and verify a quarter each, while a fifth reads all over.
hammer() {
    fio --ioengine=nbd --uri="$uri" --bsrange=512-64k --iodepth=8 --verify_state_save=0 \
        --name=writer --rw=randwrite --numjobs=4 --size=4M --offset=16M --offset_increment=4M \
        --loops=2 --fsync=16 --verify=crc32c --verify_backlog=32 \
        --name=reader --rw=randread --size=48M >>fio.log
}

truncate -s 48M fat32
mkfs.fat -F 32 -s 1 fat32 >/dev/null
head -c 6M /dev/urandom >clip
mcopy -i fat32 clip ::
nbdkit_start remote memory 64M
truncate -s 64M local
server_start volume "$(server_uri remote)" local nvram=nvram nvram-size=2M erase-size=128K size=48M \
    stats=stats.json
hammer
nbdcopy --connections=4 fat32 "$uri"
hammer
nbdcopy --connections=4 "$uri" back
server_stop volume
cmp -n 16M fat32 back
