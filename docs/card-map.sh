#!/bin/bash
# Draws card-map.svg (`make card-map`): a card after a dashcam with five classes of clips has
# recorded three times its size under Linux's vfat. The server is told nothing about the classes.
set -euo pipefail
docs=$(realpath "$(dirname "$0")")
# shellcheck source=../tests/guest/guest.sh
source "$docs/../tests/guest/guest.sh"

scratch_enter
server_start vol card.img size=3G
guest_start vol
guest "mkfs.fat -F 32 -s 64 /dev/vda
    mount -t vfat /dev/vda /mnt
    $RECORDER --mix --streams 2 --clip-size 37M --bytes 9G /mnt >ledger
    umount /mnt"
guest_stop
server_stop vol
"$FATFTL_BUILD/fatftl" info card.img
"$FATFTL_BUILD/fatftl" map --svg "$docs/card-map.svg" card.img
