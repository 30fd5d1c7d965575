#!/bin/bash
# A card that Linux's exfat driver has used is adopted, recorded on through a kill, edited on a PC
# and served again.
FILESYSTEM=exfat
# shellcheck source=judge.sh
source "$(dirname "$0")/judge.sh"
scratch_enter

options=(--streams 2 --clip-size 2M --jitter 20 --sync-size 500K --folder-clips 3 --keep 14M)

# Runs in the guest, on the card and on a copy of its files.
edit() {
    local clips=(driving/*/*)
    rm "${clips[0]}"
    mkdir kept
    mv "${clips[1]}" 'kept/Ωμέγα, the accident.mp4'
    cp /usr/bin/ls firmware.bin
}

truncate -s 200M card.img
echo 'start=8192, type=7' | sfdisk --quiet card.img
card_start
guest_start card
make_filesystem /dev/vda1 32
guest "mount -t exfat /dev/vda1 /mnt; $RECORDER ${options[*]} --bytes 8M /mnt >>ledger; umount /mnt"
guest_stop

used=$(wc -l <card.trace)
volume_start nvram-size=4M
guest_start vol card
touch card.metadata
count_writes < <(tail -n +$((used + 1)) card.trace)
echo "adoption: $((writes[bytes] >> 10)) KiB written"
((writes[bytes] < 1 << 20)) || fail "adoption wrote enough to have copied a clip"
guest "mount -t exfat /dev/vda1 /mnt; $VERIFIER --exact /mnt <ledger"
guest_spawn "$RECORDER ${options[*]} /mnt >>ledger"
await_random_moment 30
kill_recording
volume_start
copy_volume volume.img
expect_clips volume.img
guest_reconnect /dev/vda
volume_stop
expect_clips card.img

mv tree expected
(cd expected && edit)
guest "$(declare -f edit); mount -t exfat /dev/vdb1 /mnt; (cd /mnt; edit; cat ./*.SYS >/dev/null)"
guest 'umount /mnt'
volume_start
guest_reconnect /dev/vda
guest 'blockdev --rereadpt /dev/vda; mount -t exfat -o ro /dev/vda1 /mnt'
guest 'diff -r expected /mnt; umount /mnt' || fail "the volume is not the edited tree"
copy_volume volume.img
volume_stop
expect_clean volume.img
expect_clean card.img
