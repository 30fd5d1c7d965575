#!/bin/bash
# What mount and umount do with mistakes, with busy mounts, and when a process cannot be had back.
# shellcheck source=board.sh
source "$(dirname "$0")/board.sh"
scratch_enter
MOUNT="fatftl mount -o nvram=/dev/shm/nvram,nvram-size=8M"

# refused PATTERN COMMAND
refused() {
    expect_failure "$@"
    expect_nothing_left
}

expect_clean_stop() {
    expect_nothing_left
    guest "fatftl check $CARD >/dev/null" || fail "the stop was not clean"
}

test_a_blank_card_is_left_blank() {
    refused "is blank; to format it, run: fatftl format --fat32 $CARD" "$MOUNT $CARD /mnt"
    cmp -n 8M card.img /dev/zero
    guest "fatftl format $CARD"
    refused 'no filesystem was found' "$MOUNT $CARD /mnt"
}

test_b_a_plain_card_is_adopted_and_its_partition_found() {
    guest "dd if=/dev/zero of=$CARD bs=1M count=8 status=none
        echo 'start=8192,type=c' | sfdisk -q $CARD; mkfs.fat -F 32 ${CARD}p1 >/dev/null
        echo hello | mcopy -i ${CARD}p1 - ::/hello.txt; sync
        $MOUNT $CARD /mnt; grep -q 'nbd0p1 /mnt vfat .*dirsync' /proc/mounts
        grep -qx hello /mnt/hello.txt; fatftl umount /mnt"
    expect_clean_stop
}

test_c_each_step_that_fails_is_undone() {
    refused 'needs root' "setpriv --reuid 65534 $MOUNT $CARD /mnt"
    refused '/nowhere: cannot be a mount point' "$MOUNT $CARD /nowhere"
    refused '/dev/absent: does not exist' "$MOUNT /dev/absent /mnt"
    refused 'would be hidden by a mount' "fatftl mount -o nvram=/mnt/nvram $CARD /mnt"
    refused 'nbdkit: cannot be run' "PATH=/nowhere /usr/bin/$MOUNT $CARD /mnt"
    refused '^fatftl: reclaim=never: is not a way' "$MOUNT -o reclaim=never $CARD /mnt"
    refused '/mnt: cannot be mounted: .*bad option' "$MOUNT -o colour=blue $CARD /mnt"
    refused 'is not where fatftl has mounted' 'fatftl umount /run'
    refused 'is not a gadget' "fatftl gadget --stop $CARD"
    expect_clean_stop
}

test_d_a_busy_mount_goes_on_until_it_is_free() {
    guest "$MOUNT $CARD /mnt"
    expect_failure 'is mounted or a gadget already' "$MOUNT $CARD /media"
    expect_failure 'target is busy' 'exec 5</mnt/hello.txt; fatftl umount /mnt'
    guest 'mount -o remount,ro /mnt; [[ ! -w /mnt ]]; mount -o remount,rw /mnt'
    guest 'mount --bind /mnt /media'
    expect_failure 'still in use.*NOT safe to pull' 'fatftl umount /mnt'
    guest 'echo more >>/media/hello.txt; umount --internal-only /media'
    expect_clean_stop
}

test_e_a_signal_to_every_process_is_a_clean_stop() {
    guest "$MOUNT $CARD /mnt; exec 5>/mnt/last.txt; kill \$(pidof fatftl nbdkit); sleep 2
        echo last >&5"
    expect_clean_stop
    guest "mtype -i ${CARD}p1 ::/last.txt | grep -qx last"
}

test_f_a_server_that_stalls_costs_only_a_pause() {
    guest "$MOUNT $CARD /mnt; server=$SERVER; kill -STOP \$server; (sleep 8; kill -CONT \$server) &
        echo late | dd of=/mnt/late.txt conv=fsync status=none; [[ $SERVER == \$server ]]
        dmesg | grep -q 'timed out'; fatftl umount /mnt
        mtype -i ${CARD}p1 ::/late.txt | grep -qx late"
    expect_no_io_errors
    expect_clean_stop
}

test_g_the_server_outlives_its_supervisor() {
    guest "$MOUNT $CARD /mnt; kill -KILL \$(pidof fatftl)
        echo alone | dd of=/mnt/alone.txt conv=fsync status=none"
    refused 'supervisor was killed' 'fatftl umount /mnt'
    expect_clean_stop
}

test_h_a_server_that_cannot_start_again_is_given_up() {
    guest "$MOUNT $CARD /mnt; echo kept | dd of=/mnt/kept.txt conv=fsync status=none
        mv /dev/shm/nvram /dev/shm/aside; mkdir /dev/shm/nvram; kill -KILL $SERVER"
    expect_failure 'Input/output error' 'dd if=/dev/zero of=/mnt/lost count=1 conv=fsync'
    refused 'giving up, because the server fails again' 'fatftl umount /mnt'
    grep -q '/dev/shm/nvram: cannot be opened' failure.out || fail "no cause: $(<failure.out)"
    grep -q 'NOT stopped cleanly' failure.out || fail "no warning: $(<failure.out)"
    guest "rmdir /dev/shm/nvram; mv /dev/shm/aside /dev/shm/nvram
        $MOUNT $CARD /mnt; grep -qx kept /mnt/kept.txt; fatftl umount /mnt"
    expect_clean_stop
}

test_i_a_client_is_not_given_a_volume_that_lost_writes() {
    guest "$MOUNT $CARD /mnt; echo new | dd of=/mnt/new.txt conv=fsync status=none
        rm /dev/shm/nvram; kill -KILL $SERVER"
    expect_failure 'Input/output error' 'dd if=/dev/zero of=/mnt/lost count=1 conv=fsync'
    refused 'did not come back as it was' 'fatftl umount /mnt'
    expect_clean_stop
}

test_j_nor_one_whose_stage_was_removed() {
    guest "fatftl mount $CARD /mnt; echo flushed | dd of=/mnt/flushed.txt conv=fsync status=none
        rm /dev/shm/fatftl*; kill -KILL $SERVER"
    expect_failure 'Input/output error' 'dd if=/dev/zero of=/mnt/lost count=1 conv=fsync'
    refused 'did not come back as it was' 'fatftl umount /mnt'
    expect_clean_stop
    guest "mtype -i ${CARD}p1 ::/flushed.txt | grep -qx flushed"
}

test_k_a_read_only_mount_writes_nothing_even_through_a_kill() {
    local before
    before=$(cksum <card.img)
    guest "fatftl mount -o ro $CARD /mnt; [[ ! -w /mnt ]]; kill -KILL $SERVER
        grep -qx flushed /mnt/flushed.txt; fatftl umount /mnt"
    expect_nothing_left
    [[ $(cksum <card.img) == "$before" ]] || fail "the card was written"
}

# Each takes the card as the one before left it. ONLY=bjk runs those whose letters are given.
board_insert 512M
board_start
for name in $(compgen -A function test_ | grep "^test_[${ONLY:-a-z}]_"); do
    echo "$name"
    "$name" 2> >(grep -v 'is on tmpfs' >&2)
done
