#!/bin/bash
# -o discard, sync and flush each give the driver's writes another order. A recording is still
# exact after a clean stop, on the bare card too, and clean after a kill.
# shellcheck source=judge.sh
source "$(dirname "$0")/judge.sh"
scratch_enter

# Small, since -o sync writes the FAT for each cluster.
options=(--streams 2 --clip-size 1M --jitter 50 --sync-size 300K --folder-clips 3 --keep 3M)

volume_create 400M nvram-size=2M
guest_start vol
for option in discard sync flush; do
    echo "== mount -o $option"
    : >ledger
    guest "mkfs.fat -F 32 -s 8 /dev/vda >/dev/null; mount -t vfat -o $option /dev/vda /mnt"
    guest "$RECORDER ${options[*]} --bytes 5M /mnt >>ledger; umount /mnt"
    copy_volume volume.img
    expect_clips volume.img --exact
    volume_stop
    expect_clips card.img --exact

    volume_start
    guest_reconnect /dev/vda
    record_until_killed "$option" "${options[@]}"
    await_random_moment 8
    kill_recording
    volume_start
    copy_volume volume.img
    expect_clips volume.img
    guest_reconnect /dev/vda
done

read -ra requests < <(guest 'cat /sys/block/vda/stat')
((requests[11] > 0)) || fail "-o discard sent no TRIM"
volume_stop
