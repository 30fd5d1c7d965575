#!/bin/bash
# The server is killed and its NVRAM deleted. The bare card mounts, has no cross-link, and lacks no
# more than the NVRAM's size or ten seconds. The server starts on it, and the recording goes on.
# shellcheck source=judge.sh
source "$(dirname "$0")/judge.sh"
scratch_enter

nvram_bytes=$((2 << 20))

volume_create 160M nvram-size=$nvram_bytes
guest_start vol card
make_filesystem /dev/vda 2

for ((round = 1; round <= ${KILLS:-5}; round++)); do
    options=(--streams $((1 + round % 2)) --folder-clips $((round % 3)) --clip-size 6M --jitter 30
        --keep 30M)
    old_lines=0
    if ((round % 10 == 0)); then
        # Too slow to fill the NVRAM, so it is the ten seconds that count.
        record_until_killed rw "${options[@]}" --rate 120K --sync-size 1
        await_random_moment 3
        old_lines=$(wc -l <ledger)
        sleep 10
    else
        record_until_killed rw "${options[@]}" --sync-size 500K
        await_random_moment 70
    fi
    kill_recording
    rm card.nvram
    echo "cut $nvram_bytes $PAGE_BYTES $old_lines" >>ledger

    expect_no_cross_link card.img
    echo -n "kill $round, bare card: "
    guest "mount -t $FILESYSTEM -o ro /dev/vdb /mnt; $VERIFIER /mnt <ledger; umount /mnt" ||
        fail "the bare card does not hold what it should"

    volume_start nvram-size=$nvram_bytes
    copy_volume volume.img
    echo -n "kill $round, volume: "
    expect_clips volume.img
    guest_reconnect /dev/vda
done

guest "mount -t $FILESYSTEM /dev/vda /mnt; $RECORDER --first $(($(count_events create) + 1))" \
    '--clip-size 2M --bytes 4M /mnt >>ledger; umount /mnt'
volume_stop
expect_clips card.img
