#!/bin/bash
# Records what Linux's drivers write to a plain disk, for the power-cut model to replay.
# Run it from the top of the build tree, after `make guest`. It rewrites those of
# tests/crash/streams/ that are for one driver: `capture.sh vfat` or `capture.sh exfat`.
#
# A stream is lines of a verb and numbers. Offsets and lengths are in bytes.
#
#   volume SIZE                      the disk, at first all zeros
#   set OFFSET HEX                   these three prepare the next write, over what was last written
#   clear OFFSET LENGTH
#   data OFFSET LENGTH FILE FROM     bytes of a file; the replay puts its own in their place
#   write OFFSET LENGTH              these three are the driver's requests
#   trim OFFSET LENGTH
#   flush
#   formatted                        the rest is what the application is about to do, or has done
#   create FILE PATH
#   append FILE FROM LENGTH
#   remove FILE
#   move FILE PATH
#   synced FILE
set -euo pipefail

here=$(realpath "$(dirname "$0")")
# shellcheck source=../guest/guest.sh
source "$here/../guest/guest.sh"

DRIVER=${1:?usage: $0 vfat|exfat}
if [[ $DRIVER == exfat ]]; then
    VOLUME_BYTES=$((1024 * 1024)) PREFIX=exfat-
else
    VOLUME_BYTES=$((768 * 1024)) PREFIX=
fi

# capture MOUNT_OPTION SECTORS_PER_CLUSTER CAMERAS
capture() {
    rm -f disk.img
    truncate -s "$VOLUME_BYTES" disk.img
    echo "volume $VOLUME_BYTES" >requests
    # shellcheck disable=SC2016 # nbdkit's shell expands these
    nbdkit_start disk eval \
        get_size="echo $VOLUME_BYTES" \
        pread='dd if=disk.img skip=$4 count=$3 iflag=count_bytes,skip_bytes status=none' \
        pwrite='tee payload | dd of=disk.img seek=$4 oflag=seek_bytes conv=notrunc status=none
            { echo "begin $4"; od -An -v -tx1 -w512 payload; echo "write $4 $3"; } >>requests' \
        trim='echo "trim $4 $3" >>requests' \
        flush='echo flush >>requests'
    guest_start disk
    if [[ $DRIVER == exfat ]]; then
        guest "modprobe exfat; mkfs.exfat -b 16K -c $(($2 * 512)) /dev/vda >/dev/null"
    else
        guest "mkfs.fat -F 32 -s $2 /dev/vda >/dev/null 2>&1"
    fi
    guest 'echo formatted >>requests'
    guest "mount -t $DRIVER -o $1 /dev/vda /mnt; $here/cameras.sh /mnt $3 >>requests; umount /mnt"
    guest_stop
    server_stop disk
    awk -f "$here/condense.awk" requests >"$here/streams/$PREFIX$1.txt"
}

scratch_enter
mkdir -p "$here/streams"
capture defaults 1 3
if [[ $DRIVER == vfat ]]; then
    capture discard 4 2
    capture flush 2 1
fi
