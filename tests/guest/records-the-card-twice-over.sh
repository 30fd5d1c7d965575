#!/bin/bash
# Two cameras record under stock vfat until the card has been written twice over. The card sees
# whole pages, clips that do not interleave, and no FAT or directory write for an fsync.
# shellcheck source=judge.sh
source "$(dirname "$0")/judge.sh"
scratch_enter

# Housekeeping can fall a whole NVRAM behind, and deleted clips hold their space meanwhile. The card
# must have that much to spare beside the next two clips, or they go in holes whenever the host stalls.
card_mib=${CARD_MIB:-512}
nvram_mib=32
clip_mib=${CLIP_MIB:-20}
batches=4

record_and_survey() {
    local batch most breaks
    for ((batch = 0; batch < batches; batch++)); do
        guest "$RECORDER --streams 2 --clip-size ${clip_mib}M --jitter 2 --sync-size 2M" \
            "--bytes $((2 * card_mib / batches + 1))M /mnt >>ledger"
        survey_card
        read -r most breaks < <(count_fragments)
        echo "on the card: at most $most fragments to a clip; $breaks break off inside a unit"
        # What the clip before left of its unit, a run of its own, and a wrap of the ring.
        ((most > 0 && most <= 3 && breaks == 0)) || fail "clips interleave: $(cat card.layout)"
    done
}

judge_traffic() {
    local clips syncs
    clips=$(count_events close) syncs=$(count_events sync)
    count_writes <card.trace
    echo "$clips clips, $syncs fsyncs, $(count_events delete) deletions: $(print_writes)"
    ((writes[bytes] >= card_mib << 20)) || fail "the trace misses the recording"
    ((writes[partial] == 0)) || fail "the card got partial pages"
    ((writes[fat] > 0 && writes[directory] > 0)) || fail "the card view never changed"
    ((writes[fat] + writes[directory] < syncs / 2)) || fail "fsyncs reach the FAT or directories"
}

for mkfs_options in '' '-s 64'; do
    echo "== mkfs.fat -F 32 $mkfs_options"
    rm -f card.metadata
    volume_create "${card_mib}M" "nvram-size=${nvram_mib}M"
    if [[ -z $mkfs_options ]]; then guest_start vol; else guest_reconnect /dev/vda; fi
    guest "mkfs.fat -F 32 $mkfs_options /dev/vda >/dev/null 2>&1; mount -t vfat /dev/vda /mnt"
    guest 'mkdir /mnt/driving; sync'
    record_and_survey
    guest 'umount /mnt'
    volume_stop
    judge_traffic
    expect_clean card.img

    volume_start
    copy_volume volume.img
    expect_clean volume.img
    guest_reconnect /dev/vda
    guest "mount -t vfat -o ro /dev/vda /mnt; $VERIFIER --exact /mnt <ledger; umount /mnt"
    volume_stop
    server_stop card
done
