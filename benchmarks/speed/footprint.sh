#!/bin/bash
# Memory, and the time to serve again after a kill: a full recording card, and a scattered 1 TiB.
set -euo pipefail
# shellcheck source=benchmarks/speed/common.sh
source "$(dirname "$0")/common.sh"
: "${BENCH_FILL_PERCENT:=99}"
parameters=(card nvram="$shm/nvram")

# report LABEL MIB_TARGET SECONDS_TARGET
report() {
    local writing restarted
    writing=$(peak_mib volume)
    time_restart volume "${parameters[@]}"
    await_idle volume
    restarted=$(peak_mib volume)
    row "$1" "$writing" "$restarted" "$2, $(verdict "$writing <= $2 && $restarted <= $2")" \
        "$(calc %.2f "$elapsed")" "$3, $(verdict "$elapsed <= $3")"
    server_kill volume
    rm card "$shm/nvram"
}

table 'Memory beside the NVRAM, and restart after a kill' \
    volume 'peak MiB, writing' 'peak MiB, restarted' target 'restart, s' target

server_start volume "${parameters[@]}" size=32000000000
format_fat32 volume -s 64
record volume CAM 2 $((BENCH_FILL_PERCENT * 2)) 80000000 4000000 0 >/dev/null
report "32 GB, $BENCH_FILL_PERCENT% full of 80 MB clips from two cameras" 16 1

server_start volume "${parameters[@]}" size=1T
fio_job volume random-write 1T --io_size=400000k
report '1 TiB, after 100,000 scattered 4 KiB writes' 192 3

nbdkit_start null null 1G
fio_job null random-write 64M
printf '\nOf each figure, nbdkit itself takes %s MiB (with its null plugin).\n' "$(peak_mib null)"
