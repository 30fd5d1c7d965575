#!/bin/bash
# fio on the stock vfat driver, in an emulated guest whose own slowness narrows any difference.
set -euo pipefail
# shellcheck source=benchmarks/speed/common.sh
source "$(dirname "$0")/common.sh"

# measure SERVER DEVICE JOB
measure() {
    guest "mount -t vfat $2 /mnt;" \
        "fio --runtime=$BENCH_SECONDS --output-format=json --section=$3 $here/vfat.fio; umount /mnt" |
        jq '.jobs[0].write.iops' >>"$1.$3"
}

truncate -s 4G plain
nbdkit_start file file plain
server_start fatftl card size=4G nvram="$shm/nvram"
format_fat32 file -s 64
format_fat32 fatftl -s 64
guest_start file fatftl

table 'fio on stock vfat in an emulated guest, NVRAM on tmpfs' job 'file, IOPS' 'fatftl, IOPS' 'fatftl / file'
for job in clip logger; do
    for ((round = 0; round < BENCH_ROUNDS; round++)); do
        measure file /dev/vda $job
        measure fatftl /dev/vdb $job
    done
    row $job "$(column "file.$job" 1 %.0f)" "$(column "fatftl.$job" 1 %.0f)" \
        "$(ratio_text "fatftl.$job" "file.$job")"
done
guest_stop
