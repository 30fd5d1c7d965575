#!/bin/bash
# The time and memory to start on a full exFAT card of 1 TiB. Its clips are holes in a sparse file.
set -euo pipefail
# shellcheck source=benchmarks/speed/common.sh
source "$(dirname "$0")/common.sh"
parameters=(card nvram="$shm/nvram")

# report LABEL
report() {
    local peak
    seconds start_and_read volume "${parameters[@]}"
    await_idle volume
    peak=$(peak_mib volume)
    row "$1" "$peak" "64, $(verdict "$peak <= 64")" "$(calc %.2f "$elapsed")" "2, $(verdict "$elapsed <= 2")"
}

truncate -s 1T card
mkfs.exfat card >/dev/null
clips=$("$FATFTL_BUILD/benchmarks/speed/filler" card 97)
"$FATFTL_BUILD/fatftl" adopt card >/dev/null 2>&1

table "Starting on a full exFAT card of 1 TiB, with $clips clips" after 'peak MiB' target 'start, s' target
report 'a clean stop'
server_kill volume
report 'a kill'
server_stop volume
