#!/bin/bash
# How flushes, start-up and memory grow from 10,000 files to 100,000.
set -euo pipefail
# shellcheck source=benchmarks/speed/common.sh
source "$(dirname "$0")/common.sh"
: "${BENCH_FLUSHES:=20000}"

parameters() {
    printf '%s\n' "card$1" "nvram=$shm/$1.nvram"
}

# Appends to four files, one for each figure.
measure() {
    local before fsyncs mean arguments
    mapfile -t arguments < <(parameters "$1")
    server_start volume "${arguments[@]}"
    before=$(cpu_seconds volume)
    record volume "R$2" 1 4 $((BENCH_FLUSHES * 4096)) 16384 0 >result
    read -r fsyncs mean _ <result
    calc %f "$mean * 1000" >>"0.$1"
    calc %f "($(cpu_seconds volume) - $before) * 1e6 / $fsyncs" >>"1.$1"
    time_restart volume "${arguments[@]}"
    calc %f "$elapsed * 1000" >>"2.$1"
    await_idle volume
    peak_mib volume >>"3.$1"
    server_stop volume
}

for count in 10000 100000; do
    mapfile -t arguments < <(parameters $count)
    server_start volume "${arguments[@]}" size=8G
    format_fat32 volume -s 16
    record volume OLD 1 $count 8192 8192 0 >/dev/null
    server_stop volume
done
for ((round = 0; round < BENCH_ROUNDS; round++)); do
    measure 10000 $round
    measure 100000 $round
done

table 'Ten times the files' '' '10,000 files' '100,000 files' ratio target
labels=('append and fsync, µs' 'server CPU for each, µs' 'restart after a kill, ms' 'peak memory, MiB')
targets=(1.5 1.5 10 10)
for figure in 0 1 2 3; do
    few=$(median <"$figure.10000") many=$(median <"$figure.100000")
    row "${labels[figure]}" "$(calc %.1f "$few")" "$(calc %.1f "$many")" "$(calc %.2f "$many / $few")" \
        "${targets[figure]}, $(verdict "$many / $few <= ${targets[figure]}")"
done
