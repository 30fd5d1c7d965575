#!/bin/bash
# Under systemd: the recipes' fstab line and unit, a start that fails, and shutdowns in mid-clip.
# shellcheck source=board.sh
source "$(dirname "$0")/board.sh"
scratch_enter
UNIT=fatftl-gadget@dev-mmcblk0
BOARD_INIT=systemd

# The recorder is a service that knows nothing of fatftl.
shut_down_mid_clip() {
    guest "systemd-run --quiet -p StandardOutput=append:$PWD/ledger $RECORDER \
        --first $(($(count_events create) + 1)) --clip-size 3M --sync-size 400K --keep 20M --rate 1M $1"
    await_syncs 5
    guest_spawn 'systemctl poweroff'
    server_wait guest || fail "the board did not power off"
    "$FATFTL_BUILD/fatftl" check card.img || fail "the shutdown was not a clean stop"
}

board_insert 512M
BOARD_SETUP="modprobe dummy_hcd; $(board_recipe 'Be a USB drive for a camera')"
board_start

echo "The unit fails on a blank card, and starts by itself once it is formatted"
guest "until journalctl -u $UNIT | grep 'is blank' >/dev/null; do sleep 1; done
    until $FORMAT --mbr $CARD; do sleep 1; done
    until systemctl -q is-active $UNIT; do sleep 1; done"
camera_mount
guest "$RECORDER --clip-size 2M --bytes 4M /mnt >>ledger; umount /mnt"

echo "It is back after all its processes are killed"
guest "old=\$(systemctl show -P MainPID $UNIT); systemctl kill -s KILL $UNIT
    until systemctl -q is-active $UNIT && [[ \$(systemctl show -P MainPID $UNIT) != \$old ]]; do
        sleep 1
    done
    systemctl stop $UNIT; [[ \$(systemctl show -P Result $UNIT) == success ]]"
expect_nothing_left
expect_bare_card --exact

echo "A shutdown stops a mount that was made by hand"
guest "systemd-run --quiet --scope fatftl mount -o $OPTIONS $CARD /mnt"
shut_down_mid_clip /mnt

echo "The fstab line mounts it at boot, and a shutdown stops it"
directory=/srv/recordings
BOARD_SETUP=$(board_recipe 'Mount a card at boot')
board_start
guest "until mountpoint -q $directory; do sleep 1; done; $VERIFIER $directory <ledger"
shut_down_mid_clip "$directory"

BOARD_INIT='' BOARD_SETUP='' board_start
expect_bare_card
