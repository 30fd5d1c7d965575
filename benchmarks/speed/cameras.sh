#!/bin/bash
# Four cameras on a simulated slow card that stalls: with fatftl, and straight on the card.
set -euo pipefail
# shellcheck source=benchmarks/speed/common.sh
source "$(dirname "$0")/common.sh"
: "${BENCH_CAMERA_SECONDS:=32}"
rate=1200000

stall_every_10_s() {
    while sleep 9.5 && kill -STOP "$1"; do
        sleep 0.5
        kill -CONT "$1"
    done 2>/dev/null
}

# The filter slows a request down unduly if its bucket is smaller: this one holds a unit.
slow_card_start() {
    nbdkit_start card --filter=rate memory 4G rate=80000000 burstiness=0.45
}

# film SERVER LABEL: each camera syncs four times a second, in clips of a quarter of the time.
film() {
    local staller fsyncs mean p99 worst
    format_fat32 "$1" -s 64
    stall_every_10_s "$(server_pid card)" >/dev/null &
    staller=$!
    record "$1" CAM 4 4 $((rate * BENCH_CAMERA_SECONDS / 4)) $((rate / 4)) $rate >result
    kill $staller
    read -r fsyncs mean p99 worst <result
    row "$2" "$fsyncs" "$mean" "$p99" "$worst" "$(verdict "$p99 < 50")"
    [[ $1 == card ]] || server_kill "$1"
    server_kill card
}

table 'Four cameras on a simulated card of 10 MB/s that stalls' \
    disk fsyncs 'mean ms' 'p99 ms' 'worst ms' 'p99 under 50 ms'
slow_card_start
film card 'the bare card'
for nvram in "$shm/nvram" nvram; do
    slow_card_start
    server_start volume "$(server_uri card)" nvram="$nvram"
    film volume "fatftl, NVRAM on $([[ $nvram == nvram ]] && echo disk || echo tmpfs)"
done
