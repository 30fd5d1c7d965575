#!/bin/bash
# The same through `fatftl gadget`. dummy_hcd joins the board's device port to its own host port, so
# usb-storage and the stock driver are the camera.
# shellcheck source=board.sh
source "$(dirname "$0")/board.sh"
scratch_enter

# What the camera writes is at the server a second later, with no flush. The gap between the
# partition table and the partition is free for this.
unflushed_write_reaches_the_server() {
    guest "head -c 64K /dev/urandom >/run/probe
        dd if=/run/probe of=/dev/sda bs=64K seek=1 oflag=direct status=none; sleep 1
        nbdcopy \"nbd+unix:///?socket=\$(echo /run/fatftl/*/socket)\" - 2>/dev/null |
            cmp -n 64K -i 64K:0 - /run/probe || ((PIPESTATUS[1] == 0))" ||
        fail "a write was still in the board's cache after a second"
}

board_insert 512M
board_start
guest "$FORMAT --mbr $CARD"
expect_failure 'lists no USB device port' "fatftl gadget -o $OPTIONS $CARD"
expect_nothing_left
guest "modprobe dummy_hcd; fatftl gadget -o $OPTIONS $CARD"
camera_mount
recording_start /mnt --streams 2 --clip-size 2M --jitter 50 --sync-size 400K --folder-clips 5 \
    --keep 20M --bytes 4M
kill_servers "${KILLS:=1}"
recording_stop
guest 'umount /mnt'
unflushed_write_reaches_the_server
guest "fatftl gadget --stop $CARD"
expect_no_io_errors
expect_nothing_left
echo -n "after $KILLS kills: "
expect_bare_card --exact

echo -n "stopped under a camera that never unmounted, after a kill: "
guest "fatftl gadget -o $OPTIONS $CARD"
camera_mount
recording_start /mnt --streams 2 --clip-size 2M --sync-size 400K --keep 20M
kill_servers 1
guest "fatftl gadget --stop $CARD; until [[ -s recorder.status ]]; do sleep 0.2; done; umount /mnt"
expect_nothing_left
expect_bare_card
