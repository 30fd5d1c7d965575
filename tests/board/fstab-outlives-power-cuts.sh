#!/bin/bash
# QEMU is killed mid-clip, and boots again with only a line in fstab. No fsynced byte is lost, and no
# clip loses its name. The emulated card and NVDIMM have no cache to lose: tests/crash models that.
# shellcheck source=board.sh
source "$(dirname "$0")/board.sh"
scratch_enter

BOARD_SETUP="echo '$CARD /mnt fatftl $OPTIONS,noatime 0 0' >/etc/fstab"
board_insert 512M
board_start
guest "$FORMAT $CARD; mount -a; mount -a; grep -c ' /mnt ' /proc/mounts" >count
[[ $(tail -n 1 count) == 1 ]] || fail "mount -a, run twice, made $(tail -n 1 count) mounts"
if [[ $NVRAM == nvdimm ]]; then
    guest "grep -q /dev/dax0.0 /proc/$SERVER/maps" || fail "the NVDIMM is not mapped"
fi

for ((round = 1; round <= ${CUTS:=1}; round++)); do
    recording_start /mnt --first $(($(count_events create) + 1)) --streams 2 --clip-size 3M \
        --jitter 50 --sync-size 400K --folder-clips 5 --keep 20M
    await_syncs $((1 + RANDOM % 40))
    sleep "0.$((RANDOM % 100))"
    guest_stop
    board_start
    echo -n "after cut $round: "
    guest "mount -a; $VERIFIER /mnt <ledger" | tee verdict || fail "a cut lost something"
    grep -q ' 0 under another name' verdict || fail "a clip lost its name"
done

guest 'umount /mnt; ! pidof nbdkit' || fail "umount returned before the server had stopped"
expect_nothing_left
# shellcheck disable=SC2119
expect_bare_card
