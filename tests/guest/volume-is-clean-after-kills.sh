#!/bin/bash
# After each SIGKILL under the stock driver, fsck finds nothing and every fsynced byte is there.
# shellcheck source=judge.sh
source "$(dirname "$0")/judge.sh"
scratch_enter

volume_create 160M nvram-size=8M
guest_start vol
make_filesystem /dev/vda 2

for ((round = 0; round < ${KILLS:-10}; round++)); do
    record_until_killed rw --streams $((1 + round % 3)) --folder-clips $((round % 4)) \
        --clip-size 3M --jitter 50 --sync-size 700K --keep 40M
    await_random_moment 40
    kill_recording
    volume_start
    copy_volume volume.img
    echo -n "kill $((round + 1)): "
    expect_clips volume.img
    guest_reconnect /dev/vda
    # The first kill finds /driving itself unlisted; the others should find clips at their paths too.
    ((round > 0)) || guest "mount -t $FILESYSTEM /dev/vda /mnt; mkdir -p /mnt/driving; umount /mnt"
done
(($(count_events delete) > 0)) || fail "the recorder never came to delete a clip"
volume_stop
expect_clips card.img
