#!/bin/bash
# Runs cells of the sweep, from the top of the build tree, and judges them. `make bench-sweep` runs all.
#
#   sweep.sh DIRECTORY [PATTERN]
#
# PATTERN picks lines of benchmarks/sweep/cells, or of the file $SWEEP_CELLS. Each cell's figures go to
# DIRECTORY, with the heat map of those that were run. The plain card's are kept from run to run.
set -euo pipefail

here=$(realpath "$(dirname "$0")")
results=${1:?usage: $0 DIRECTORY [PATTERN]}
cell=benchmarks/sweep/cell
mkdir -p "$results"

# measure FILE OPTION...
measure() {
    "$cell" "${@:2}" >"$1.new"
    mv "$1.new" "$1"
}

figures() {
    awk '{ is[$1] = $2 }
         END { printf " %s %s %s %s %s %s %s %s %s", is["bast_2"], is["bast_5"], is["bast"], is["fast_2"],
               is["fast_5"], is["fast"], is["paged"], is["bytes"], "most_fragments" in is ? is["most_fragments"] : "-" }' "$1"
}

grep -v '^#' "${SWEEP_CELLS:-$here/cells}" | tr -s ' ' | grep -E "${2:-.}" |
    while read -r habit cameras rate nvram unit; do
        options=("$habit" --cameras "$cameras" --rate "$rate" --erase-size "$unit")
        name=$results/$habit-$cameras-$rate-$unit
        [[ -f $name.plain ]] || measure "$name.plain" "${options[@]}" --nvram-size 0
        if [[ $nvram == card ]]; then options+=(--flush-to-card 1); else options+=(--nvram-size "$nvram"); fi
        measure "$name.$nvram" "${options[@]}"
        echo "$habit $cameras $rate $nvram $unit$(figures "$name.$nvram")$(figures "$name.plain")"
    done | tee "$results/figures" | awk -f "$here/targets.awk" -f "$here/table.awk"
awk -f "$here/targets.awk" -f "$here/heat-map.awk" "$results/figures" >"$results/wear-sweep.svg"
