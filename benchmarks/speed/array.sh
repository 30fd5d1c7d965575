#!/bin/bash
# Arrays of 1, 2 and 4 simulated cards of 20 MB/s each.
set -euo pipefail
# shellcheck source=benchmarks/speed/common.sh
source "$(dirname "$0")/common.sh"
: "${BENCH_ARRAY_MIB:=160}"

# The clock runs until the server has stopped, so nothing is left in the NVRAM.
write_and_stop() {
    fio_job volume sequential-write "$1M"
    server_stop volume
}

# Leaves the speeds in MB/s in $written and $read.
measure() {
    local mib=$(($1 * BENCH_ARRAY_MIB)) cards=() card
    for ((card = 0; card < $1; card++)); do
        # The filter's bucket holds one unit.
        nbdkit_start "card$card" --filter=rate memory 2G rate=160000000 burstiness=0.21
        cards+=("$(server_uri "card$card")")
    done
    server_start volume "${cards[@]}" nvram="$shm/nvram"
    seconds write_and_stop $mib
    written=$(calc %.1f "$mib * 1.048576 / $elapsed")
    server_start volume "${cards[@]}" nvram="$shm/nvram"
    seconds fio_job volume sequential-read "${mib}M"
    read=$(calc %.1f "$mib * 1.048576 / $elapsed")
    server_stop volume
    for ((card = 0; card < $1; card++)); do
        server_stop "card$card"
    done
}

# scaling SPEED SPEED_OF_ONE TARGET
scaling() {
    echo "$(calc %.2f "$1 / $2"), $(verdict "$1 / $2 >= $3")"
}

table 'Arrays of simulated cards of 20 MB/s' \
    cards 'write, MB/s' 'read, MB/s' target 'write / one card' 'read / one card'
measure 1
one_written=$written one_read=$read
row 1 "$written" "$read" '' '' ''
for array in 2:1.9 4:3.6; do
    measure "${array%:*}"
    row "${array%:*}" "$written" "$read" "${array#*:}" \
        "$(scaling "$written" "$one_written" "${array#*:}")" "$(scaling "$read" "$one_read" "${array#*:}")"
done
