#!/bin/bash
# flush=card: fio beside the file plugin on the same disk, and a start after a cut on a full card.
set -euo pipefail
# shellcheck source=benchmarks/speed/common.sh
source "$(dirname "$0")/common.sh"
: "${BENCH_JOBS:=fsync-write sequential-write random-write}"
range=1G

# iops SERVER JOB
iops() {
    sync -f .
    fio_job "$1" "$2" $range --time_based --runtime="$BENCH_SECONDS"
    jq '.jobs[0].write.iops' fio.json >>"$1.$2"
}

compare_with_file() {
    local job round
    truncate -s 2G plain
    nbdkit_start file file plain
    server_start fatftl card size=2G flush=card
    fio_job file sequential-write $range
    # fatftl goes round its whole card, so only then has the host given it all its blocks.
    fio_job fatftl sequential-write $range --io_size="$(stat -c %s card)"
    table 'flush=card' job 'file, IOPS' 'fatftl, IOPS' 'fatftl / file'
    for job in $BENCH_JOBS; do
        for ((round = 0; round < BENCH_ROUNDS; round++)); do
            ((round % 2)) || iops file "$job"
            iops fatftl "$job"
            ((round % 2 == 0)) || iops file "$job"
        done
        row "$job" "$(column "file.$job" 1 %.0f)" "$(column "fatftl.$job" 1 %.0f)" \
            "$(ratio_text "fatftl.$job" "file.$job")"
    done
    server_stop fatftl
    server_stop file
    rm card plain
}

# make_full_card BYTES: a sparse FAT32, 94% full of 80 MB clips whose bytes are all zeros.
make_full_card() {
    truncate -s "$1" card
    mkfs.fat -F 32 -s 128 card >/dev/null
    perl -e '
        open my $card, "+<", "card" or die; read $card, my $boot, 512;
        my ($reserved, $total, $fat) = unpack "x14 v x16 V V", $boot;
        my ($each, $root) = (1220, 4);
        my $clips = int($total * 0.94 / 128 / $each);
        my $chain = sub { pack "V*", $_[0] + 1 .. $_[0] + $_[1] - 1, 0x0FFFFFFF };
        my ($links, $entries) = ($chain->(2, $root), "");
        for my $first (map { 2 + $root + $_ * $each } 0 .. $clips - 1) {
            $links .= $chain->($first, $each);
            $entries .= pack "A11 C x8 v x4 v V", sprintf("%08dMP4", $first), 32, $first >> 16,
                $first & 0xFFFF, $each << 16;
        }
        for (0, 1) { seek $card, ($reserved + $_ * $fat) * 512 + 8, 0; print $card $links }
        seek $card, ($reserved + 2 * $fat) * 512, 0; print $card $entries'
}

time_start_after_cut() {
    local stage
    make_full_card 256000000000
    server_start volume card flush=card
    record volume CAM 4 1 80000000 400000 0 >/dev/null
    stage=$(server_stage volume)
    server_kill volume
    rm "$stage"
    seconds start_and_write volume card flush=card
    table 'A start after a cut, with flush=card' card 'to the first flushed write, s' target
    row '256 GB, full of 80 MB clips' "$(calc %.2f "$elapsed")" "2, $(verdict "$elapsed <= 2")"
    server_stop volume
}

# The second sector of a FAT32 is only a hint, so this harms nothing.
start_and_write() {
    server_start "$@"
    qemu-io -f raw -c 'write -q -z 512 512' "$(server_uri "$1")"
}

compare_with_file
time_start_after_cut
