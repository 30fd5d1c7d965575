#!/bin/bash
# With flush=card under the stock driver, a cut takes the server, its stage and every write that the
# card has not flushed. Then fsck finds nothing and every fsynced byte is there.
# shellcheck source=judge.sh
source "$(dirname "$0")/judge.sh"
scratch_enter

# The cache filter holds what is not flushed, and loses it when it is killed.
power_on() {
    nbdkit_start card --filter=cache file card.img cache=writeback cache-min-block-size=4K ||
        fail "the card's server did not start"
    server_start vol "$(server_uri card)" || fail "the server did not start"
    stage=$(server_stage vol)
    [[ -f $stage ]] || fail "the server has no stage in shared memory"
}

truncate -s 200M card.img
touch ledger
power_on
guest_start vol
make_filesystem /dev/vda 2

for ((round = 0; round < ${KILLS:-4}; round++)); do
    record_until_killed rw --streams $((1 + round % 3)) --folder-clips $((round % 4)) \
        --clip-size 3M --jitter 50 --sync-size $((round % 2 ? 700 : 30))K --keep 40M
    await_random_moment 40
    # Stopped first, so that the server cannot answer the recorder from a card that is gone.
    server_freeze vol
    server_kill card
    kill_recording
    rm "$stage"
    power_on
    copy_volume volume.img
    echo -n "cut $((round + 1)): "
    expect_clips volume.img
    guest_reconnect /dev/vda
    ((round > 0)) || guest "mount -t $FILESYSTEM /dev/vda /mnt; mkdir -p /mnt/driving; umount /mnt"
done
volume_stop
[[ ! -e $stage ]] || fail "a clean stop left the stage behind"
server_kill card
expect_clips card.img
