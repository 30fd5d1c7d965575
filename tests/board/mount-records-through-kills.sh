#!/bin/bash
# format, mount, record while the server is killed, umount: no error, and every clip on the bare card.
# shellcheck source=board.sh
source "$(dirname "$0")/board.sh"
scratch_enter

board_insert 512M
board_start
guest "$FORMAT $CARD; fatftl mount -o $OPTIONS $CARD /mnt"
recording_start /mnt --streams 2 --clip-size 2M --jitter 50 --sync-size 400K --folder-clips 5 \
    --keep 20M --bytes 4M
kill_servers "${KILLS:=1}"
recording_stop
guest 'fatftl umount /mnt'
expect_no_io_errors
expect_nothing_left
echo -n "after $KILLS kills: "
expect_bare_card --exact
