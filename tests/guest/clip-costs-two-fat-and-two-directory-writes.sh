#!/bin/bash
# In steady recording, deletion of the oldest included. The clips are those of Kim and Shin's DVR:
# 74 MiB in clusters of 32 KiB, fsynced twenty times.
# shellcheck source=judge.sh
source "$(dirname "$0")/judge.sh"
scratch_enter

clips=${CLIPS:-6}
kept=${KEPT_CLIPS:-3}
record="$RECORDER --keep $((kept * 74))M /mnt >>ledger"

volume_create "${CARD_MIB:-2400}M"
guest_start vol
guest 'mkfs.fat -F 32 -s 64 /dev/vda >/dev/null; mount -t vfat /dev/vda /mnt'
guest 'mkdir /mnt/driving; sync'
guest "$record --bytes $((kept * 74))M"
survey_card
warm_up=$(wc -l <card.trace)

guest "$record --bytes $((clips * 74))M"
survey_card
count_writes < <(tail -n +$((warm_up + 1)) card.trace)
echo "$clips clips: $(print_writes)"
(($(count_events delete) == clips)) || fail "each clip should have replaced an old one"
((writes[fat] > 0 && writes[fat] <= 2 * clips)) || fail "not 1 or 2 FAT writes to a clip"
((writes[directory] > 0 && writes[directory] <= 2 * clips)) ||
    fail "not 1 or 2 directory writes to a clip"

guest 'umount /mnt'
volume_stop
expect_clips card.img --exact
