#!/bin/bash
# Runs in the guest for capture.sh: records clips in folders, locks some, and deletes the oldest.
#
#   cameras.sh DIR CAMERAS >>EVENTS
#
# A clip is records of 16 bytes that give its number and their offset.
set -euo pipefail

top=$1 cameras=$2
KEEP_CLIPS=12 FOLDER_CLIPS=5 CLIP_BYTES=36000 STEPS=220
paths=() sizes=() recording=()
newest=0 oldest=1
RANDOM=$cameras

delete_oldest() {
    echo "remove $oldest"
    rm "${paths[oldest]}"
    rmdir --ignore-fail-on-non-empty "${paths[oldest]%/*}"
    oldest=$((oldest + 1))
}

lock() {
    echo "move $1 /locked/${paths[$1]##*/}"
    mkdir -p "$top/locked"
    mv "${paths[$1]}" "$top/locked/"
    paths[$1]=$top/locked/${paths[$1]##*/}
}

start_clip() {
    local folder=$top/record/hour$((newest / FOLDER_CLIPS))
    newest=$((newest + 1))
    ((newest - oldest < KEEP_CLIPS)) || delete_oldest
    ((newest % 7 != 0)) || lock $((newest - 4))
    mkdir -p "$folder"
    printf -v "paths[newest]" '%s/%05d_camera.mp4' "$folder" "$newest"
    sizes[newest]=0
    recording[$1]=$newest
    echo "create $newest ${paths[newest]#"$top"}"
}

append() {
    local from=${sizes[$1]} length=$(((RANDOM % 700 + 1) * 16)) format
    printf -v format '@%05d %%08.0f' "$1"
    echo "append $1 $from $length"
    seq -f "$format" "$from" 16 $((from + length - 1)) >>"${paths[$1]}"
    sizes[$1]=$((from + length))
    if ((RANDOM % 3 != 0)); then
        sync "${paths[$1]}"
        echo "synced $1"
    fi
}

for ((step = 0; step < STEPS; step++)); do
    camera=$((step % cameras))
    if ((step < cameras || sizes[recording[camera]] >= CLIP_BYTES)); then
        start_clip "$camera"
    fi
    append "${recording[camera]}"
    ((step % 60 != 59)) || sync -f "$top"
done
