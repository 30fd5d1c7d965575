#!/bin/bash
# report.sh DIRECTORY: turns the figures that run.sh left there into tables (wear.md) and SVG charts.
# Experiments that were not run are left out.
set -euo pipefail

here=$(realpath "$(dirname "$0")")
cd "${1:?usage: $0 DIRECTORY}"

declare -A headings=(
    [bast]=BAST [fast]=FAST [paged]=page-mapped [bytes]='card bytes' [pages]='pages written'
    [fragments]='fragments, mean' [most_fragments]=most [fat_writes]='FAT writes'
    [fat_pages]='FAT pages' [directory_writes]='directory writes' [fat_overwrites]='writes to a FAT page'
    [bast_programs]='BAST programs' [fast_programs]='FAST programs' [paged_programs]='page-mapped programs'
    [bast_spread]='BAST spread' [fast_spread]='FAST spread' [paged_spread]='page-mapped spread'
    [fast_slc_seconds]='FAST, SLC s' [fast_mlc_seconds]='FAST, MLC s' [fast_tlc_seconds]='FAST, TLC s'
    [paged_mlc_seconds]='page-mapped, MLC s'
)

# rows "NAME..." EXPERIMENT[:DAY]...: for each stack, a line of experiment, stack and figures.
rows() {
    local experiment stack day
    for experiment in "${@:2}"; do
        day=$(cut -s -d: -f2 <<<"$experiment")
        for stack in plain qcow2 dm-writecache fatftl; do
            [[ -f ${experiment%:*}.$stack ]] || continue
            awk -v names="$1" -v day="$day" -v row="${experiment/:/, day }\t$stack" '
                $1 == "day" { today = $2 }
                day == "" || day == today { figures[$1] = $2; found = 1 }
                END {
                    count = split(names, name, " ")
                    for (i = 1; i <= count; i++)
                        row = row "\t" (name[i] in figures ? figures[name[i]] : "-")
                    if (found)
                        print row
                }' "${experiment%:*}.$stack"
        done
    done
}

# table TITLE "NAME..." EXPERIMENT...
table() {
    local name head='| experiment | stack |' rule='| --- | --- |'
    for name in $2; do
        head+=" ${headings[$name]} |"
        rule+=' ---: |'
    done
    printf '## %s\n\n%s\n%s\n' "$1" "$head" "$rule"
    rows "${@:2}" | sed 's/^/| /; s/\t/ | /g; s/$/ |/'
    echo
}

# chart TITLE NAME EXPERIMENT...
chart() {
    rows "${@:2}" | awk -F '\t' -v title="$1" -f "$here/chart.awk"
}

wear='bast fast paged bytes fragments most_fragments'
driver=(driver-one driver-four)
full_size=({first,next}-fit:{30,90,180} four-cameras)
hard=(scaled-one scaled-four aligned-fsync cut-short locked moved hourly-folders no-fsync 99-full)
cards=(open-units-{1,2} unit-{12,24}M)
overwrites=(sqlite sqlite-4K sqlite-card {,hot-}delta-{10,50,90})

{
    table 'Stock vfat' "$wear" "${driver[@]}"
    table 'Table I at full size' "$wear" "${full_size[@]}"
    table 'Metadata, for each clip' 'fat_writes fat_pages directory_writes' "${driver[@]}" \
        {first,next}-fit four-cameras
    table 'Ten clips' fat_overwrites ten-clips:{1,end}
    table 'Hard cases' "$wear" "${hard[@]}"
    table 'Other cards' "$wear" "${cards[@]}"
    table 'Overwrites' 'pages fast_programs fast_mlc_seconds paged_mlc_seconds' "${overwrites[@]}"
    table 'Spread and time' 'bast_spread fast_spread paged_spread fast_slc_seconds fast_mlc_seconds fast_tlc_seconds' \
        "${driver[@]}" next-fit
} >wear.md

chart 'Erases over the floor, BAST model' bast "${driver[@]}" {first,next}-fit four-cameras >wear-bast.svg
chart 'Erases over the floor, FAST model' fast "${hard[@]}" "${cards[@]}" >wear-hard-cases.svg
cat wear.md
