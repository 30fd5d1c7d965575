#!/bin/bash
# fio beside the peers, with the NVRAM on `tmpfs` or on the card's `disk`.
set -euo pipefail
# shellcheck source=benchmarks/speed/common.sh
source "$(dirname "$0")/common.sh"
: "${BENCH_VOLUME:=4G}" "${BENCH_HOLD_SECONDS:=60}"
: "${BENCH_JOBS:=sequential-write sequential-read random-read random-write fsync-write}"
place=$1
range=1G

# measure SERVER JOB SECONDS FILE: appends requests a second, p99 in ms, and CPU µs a request.
# With no SECONDS it goes over the range once.
measure() {
    local before
    # What the peer before left dirty must not be written at this one's cost.
    sync -f .
    before=$(cpu_seconds "$1")
    fio_job "$1" "$2" $range ${3:+--time_based "--runtime=$3"}
    jq -r --argjson cpu "$(calc %f "$(cpu_seconds "$1") - $before")" '.jobs[0]
        | (if .read.total_ios > 0 then .read else .write end) as $io
        | ([$io.clat_ns, .sync.lat_ns | .percentile."99.000000" // 0] | max) as $p99
        | "\($io.iops) \($p99 / 1e6) \($cpu * 1e6 / $io.total_ios)"' fio.json >>"$4"
}

ratio() {
    ratios "$@" | cut -d ' ' -f 1
}

target() {
    case $place:$1 in
    disk:*) calc %.2f "$(printf '%s\n' 0.7 "$(ratio "qcow2.$1" "file.$1")" | sort -g | tail -n 1)" ;;
    *:sequential-write) echo 1.00 ;;
    *:first-write | *:sequential-read) echo 0.95 ;;
    *:fsync-write) calc %.2f "$(printf '%s\n' 2.5 "$(calc %f "0.8 * $(ratio "null.$1" "file.$1")")" | sort -g | head -n 1)" ;;
    *) echo 0.90 ;;
    esac
}

# report JOB FATFTL_FILE FILE_FILE RATIO_TEXT RATIO
report() {
    row "$1" "$(column "$3" 1 %.0f)" "$(column "$2" 1 %.0f)" "$4" \
        "$(target "$1"), $(verdict "$5 >= $(target "$1")")" \
        "$(column "$3" 2 %.2f), $(column "$2" 2 %.2f)" "$(column "$3" 3 %.0f), $(column "$2" 3 %.0f)" "${@:6}"
}

compare() {
    local round turn
    for ((round = 0; round < BENCH_ROUNDS; round++)); do
        for turn in 0 1 2; do
            local peer=${peers[(round + turn) % 3]}
            measure "$peer" "$1" "$BENCH_SECONDS" "$peer.$1"
        done
    done
    report "$1" "fatftl.$1" "file.$1" "$(ratio_text "fatftl.$1" "file.$1")" \
        "$(ratio "fatftl.$1" "file.$1")" "$(ratio_text "${peers[2]}.$1" "file.$1")"
}

# The first write of the range, on new images. It also gives the other jobs something to read.
first_lap() {
    local peer
    for peer in "${peers[@]}"; do
        measure "$peer" sequential-write '' "$peer.first-write"
    done
    report first-write fatftl.first-write file.first-write \
        "$(calc %.2f "$(ratio fatftl.first-write file.first-write)")" "$(ratio fatftl.first-write file.first-write)" \
        "$(calc %.2f "$(ratio "${peers[2]}.first-write" file.first-write)")"
}

# One long run, between two short ones of the file plugin, which has no work to put off.
hold() {
    local held
    measure file "$1" "$BENCH_SECONDS" "held-file.$1"
    measure fatftl "$1" "$BENCH_HOLD_SECONDS" "held-fatftl.$1"
    measure file "$1" "$BENCH_SECONDS" "held-file.$1"
    held=$(calc %.2f "$(column "held-fatftl.$1" 1 %f) / $(column "held-file.$1" 1 %f)")
    report "$1" "held-fatftl.$1" "held-file.$1" "$held" "$held"
}

truncate -s "$BENCH_VOLUME" plain
nbdkit_start file file plain
if [[ $place == tmpfs ]]; then
    peers=(fatftl file null)
    title='NVRAM on tmpfs, which emulates pmem'
    server_start fatftl card size="$BENCH_VOLUME" nvram="$shm/nvram"
    nbdkit_start null null "$BENCH_VOLUME"
else
    peers=(fatftl file qcow2)
    title='NVRAM on the same disk as the card'
    server_start fatftl card size="$BENCH_VOLUME"
    qemu-img create -q -f qcow2 image.qcow2 "$BENCH_VOLUME"
    qemu_nbd_start qcow2 -f qcow2 image.qcow2
fi
headings=(job 'file, IOPS' 'fatftl, IOPS' 'fatftl / file' target 'p99 ms: file, fatftl'
    'CPU µs a request: file, fatftl')
table "$title" "${headings[@]}" "${peers[2]} / file"
first_lap
for job in $BENCH_JOBS; do
    compare "$job"
done
if [[ $place == tmpfs ]] && ((BENCH_HOLD_SECONDS > 0)); then
    table "The same, held for $BENCH_HOLD_SECONDS s" "${headings[@]}"
    for job in $BENCH_JOBS; do
        hold "$job"
    done
fi
printf '\nPeak memory beside the NVRAM, in MiB:'
for peer in "${peers[@]}"; do
    printf ' %s %s;' "$peer" "$(peak_mib "$peer")"
done | sed 's/;$/.\n/'
