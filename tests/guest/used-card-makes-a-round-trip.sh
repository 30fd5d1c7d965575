#!/bin/bash
# A card that a camera has used is adopted, recorded on, edited on a PC and served again.
# shellcheck source=judge.sh
source "$(dirname "$0")/judge.sh"
scratch_enter

partition=@@4M
record="$RECORDER --streams 2 --clip-size 4M --jitter 20 --sync-size 1M --keep 40M"

truncate -s 300M card.img
echo 'start=8192, type=c' | sfdisk --quiet card.img
card_start
guest_start card
guest 'mkfs.fat -F 32 -s 4 /dev/vda1 >/dev/null; mount -t vfat /dev/vda1 /mnt'
guest "$record --bytes 50M /mnt >>ledger; umount /mnt"
guest_stop

used=$(wc -l <card.trace)
volume_start
guest_start vol
touch card.metadata
count_writes < <(tail -n +$((used + 1)) card.trace)
echo "adoption: $((writes[bytes] >> 10)) KiB written"
((writes[bytes] < 4 << 20)) || fail "adoption wrote enough to have copied a clip"
guest "mount -t vfat /dev/vda1 /mnt; $VERIFIER --exact /mnt <ledger"
guest "$record --bytes 20M /mnt >>ledger; umount /mnt"
volume_stop

copy_tree "card.img$partition" expected
"$VERIFIER" --exact expected <ledger
clips=(expected/driving/*)
mdel -i "card.img$partition" "::${clips[0]#expected}"
rm "${clips[0]}"
mmd -i "card.img$partition" ::/kept
mkdir expected/kept
mmove -i "card.img$partition" "::${clips[1]#expected}" '::/kept/the accident.mp4'
mv "${clips[1]}" 'expected/kept/the accident.mp4'
mcopy -i "card.img$partition" /usr/bin/bash ::/firmware.bin
cp /usr/bin/bash expected/firmware.bin

volume_start
guest_reconnect /dev/vda
guest 'blockdev --rereadpt /dev/vda; mount -t vfat -o ro /dev/vda1 /mnt'
guest 'diff -r expected /mnt; umount /mnt' || fail "the volume is not the edited tree"
copy_volume volume.img
volume_stop
for image in volume card; do
    dd if=$image.img of=partition.img bs=4M skip=1 conv=sparse status=none
    expect_clean partition.img
done
