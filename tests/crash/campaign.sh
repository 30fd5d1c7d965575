#!/bin/bash
# Runs many modelled power cuts, in shards on every core, and adds up what they covered.
#
#   campaign.sh CRASH_PROGRAM CUTS LOG_DIR
set -euo pipefail

program=$1 cuts=$2 logs=$3
SHARD_CUTS=20000
SHARD_SEEDS=10000 # far more than a shard uses, so no two shards share a trial
shards=$(((cuts + SHARD_CUTS - 1) / SHARD_CUTS))

run_shard() {
    local log=$logs/shard-$1.log
    if "$program" --cuts "$SHARD_CUTS" --first $(($1 * SHARD_SEEDS)) >"$log" 2>&1; then
        echo "shard $1 of $shards: $(tail -n 1 "$log")"
    else
        grep -v $'\t' "$log"
        return 255 # which makes xargs start no more
    fi
}
export -f run_shard
export program logs shards SHARD_CUTS SHARD_SEEDS

mkdir -p "$logs"
rm -f "$logs"/shard-*.log
# shellcheck disable=SC2016 # the inner shell expands it
seq "$shards" | xargs --max-procs="$(nproc)" --max-args=1 bash -c 'run_shard "$1"' shard

awk -F '\t' 'NF == 3 { sum[$2 "\t" $3] += $1 } END { for (row in sum) printf "%9d\t%s\n", sum[row], row }' \
    "$logs"/shard-*.log | sort -k 2
awk '/power cuts passed/ { sum += $1 } END { print sum, "power cuts passed" }' "$logs"/shard-*.log
