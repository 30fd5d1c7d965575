#!/bin/bash
# Runs three cells of the sweep under the stock vfat driver, in real time, from the top of the build
# tree. They run side by side, for 26 minutes, and need 4 GiB in $TMPDIR. SWEEP_LAPS (3) shortens them.
#
#   vfat.sh DIRECTORY
set -euo pipefail

here=$(realpath "$(dirname "$0")")
# shellcheck source=../wear/driver.sh
source "$here/../wear/driver.sh"
mkdir -p "${1:?usage: $0 DIRECTORY}"
results=$(realpath "$1")

# figures SERVER OPTION...: the columns of targets.awk.
figures() {
    local blocks
    for blocks in 2 5 8; do
        score "$@" --log-blocks $blocks | sed "s/ /_$blocks /"
    done | awk '{ is[$1] = $2 }
        END { printf " %s %s %s %s %s %s %s %s %s", is["bast_2"], is["bast_5"], is["bast_8"], is["fast_2"],
              is["fast_5"], is["fast_8"], is["paged_8"], is["bytes_8"], is["most_fragments_8"] }'
}

# cell CAMERAS MIB_A_MINUTE NVRAM VOLUME_MIB: a clip a minute, with an fsync every three seconds.
cell() {
    local minute_bytes=$(($2 << 20)) volume_bytes=$(($4 << 20)) parameter=nvram-size=$3 plain
    [[ $3 != card ]] || parameter=flush=card
    scratch_enter
    logged_volume $volume_bytes "$parameter"
    guest_start volume
    mount_new /dev/vda -s 64
    guest "$RECORDER --streams $1 --clip-size $minute_bytes --sync-size $((minute_bytes / 20)) \
               --rate $(($1 * minute_bytes / 60)) --bytes $((${SWEEP_LAPS:-3} * volume_bytes)) /mnt >ledger"
    guest "$VERIFIER --exact /mnt <ledger >/dev/null; umount /mnt"
    guest_stop
    read_load
    plain=$(figures volume "${load[@]}")
    server_stop volume
    echo "vfat $1 $2M $3 4M$(figures card "${load[@]}")$plain" >"$results/vfat-$1-$2M-$3"
}

rm -f "$results"/vfat-*
cell 4 15 64M 512 &
cells=($!)
cell 4 37 4M 1024 &
cells+=($!)
cell 4 37 card 1024 &
cells+=($!)
status=0
for pid in "${cells[@]}"; do
    wait "$pid" || status=1
done
cat "$results"/vfat-* | awk -f "$here/targets.awk" -f "$here/table.awk"
exit $status
