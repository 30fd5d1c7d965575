#!/bin/bash
# The server lies below the page cache of its own host. Four times the board's memory is written, as
# fast as it goes and with no fsync, while another process takes all the memory that it can get.
# shellcheck source=board.sh
source "$(dirname "$0")/board.sh"
scratch_enter

board_insert 4G
GUEST_TIMEOUT_SECONDS=${GUEST_TIMEOUT_SECONDS:-7200}
board_start
guest "$FORMAT $CARD; fatftl mount -o $OPTIONS $CARD /mnt"
guest "echo $SERVER" >server.before
# tail keeps a line in memory until it ends. Each hog dies at the hands of the kernel.
guest "(until [[ -e /run/enough ]]; do choom -n 1000 -- tail /dev/zero || sleep ${HOG_PAUSE:-5}; done
        ) >/dev/null 2>&1 &
    choom -n -1000 -- $RECORDER --clip-size 256M --sync-size 256M --bytes ${WRITE_MIB:-2048}M /mnt >>ledger
    touch /run/enough; wait"
guest "echo $SERVER" | cmp - server.before || fail "the server did not last"
guest 'fatftl umount /mnt'
expect_no_io_errors
hogs=$(guest "awk '\$1 == \"oom_kill\" { print \$2 }' /proc/vmstat")
((hogs > 0)) || fail "memory never ran out"
echo -n "memory ran out $hogs times: "
expect_bare_card --exact
