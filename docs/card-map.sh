#!/bin/bash
# Draws card-map.svg (`make card-map`): a card with a region for each of a dashcam's five folders.
# Under Linux's vfat, they all record at once, deleting their oldest clips, until each has had two
# and a half times its share of the volume.
set -euo pipefail
docs=$(realpath "$(dirname "$0")")
# shellcheck source=../tests/guest/guest.sh
source "$docs/../tests/guest/guest.sh"

REGIONS=(driving:65%:13M driving_event:12%:5M parking_motion:15%:5M parking_event:5%:5M
    manual:3%:13M)

scratch_enter
server_start vol card.img size=1G "${REGIONS[@]/#/region=}"
guest_start vol
guest 'mkfs.fat -F 32 -s 16 /dev/vda; mount -t vfat /dev/vda /mnt'

recorders=
for region in "${REGIONS[@]}"; do
    IFS=: read -r folder share clip_size <<<"${region/\%/}"
    # An fsync of a clip does not write its folder's own entry, without which the clip has no class.
    guest "mkdir /mnt/$folder; sync -f /mnt"
    # A recorder writes only to DIR/driving.
    mkdir "$folder"
    ln -s "/mnt/$folder" "$folder/driving"
    recorders+="$RECORDER --clip-size $clip_size --keep $((share * 95 / 10))M \
        --bytes $((share * 26))M $folder >/dev/null & pids+=(\$!); "
done
guest "$recorders for pid in \${pids[@]}; do wait \$pid; done; umount /mnt"
guest_stop
server_stop vol
"$FATFTL_BUILD/fatftl" info card.img
"$FATFTL_BUILD/fatftl" map --svg "$docs/card-map.svg" card.img
