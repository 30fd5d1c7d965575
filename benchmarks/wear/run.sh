#!/bin/bash
# Runs wear experiments, from the top of the build tree. `make bench-wear` runs them all.
#
#   run.sh DIRECTORY EXPERIMENT...
#
# The figures go to DIRECTORY/EXPERIMENT.STACK, a line "NAME VALUE" each. Those under the real driver
# need 9 GiB in $TMPDIR, and WEAR_FOOTAGE (20G) shortens them.
set -euo pipefail

WEAR_SOURCE=$(realpath "$(dirname "$0")")
# shellcheck source=driver.sh
source "$WEAR_SOURCE/driver.sh"

SCALED=(--size 4G --clip-size 37M --days 3)
TABLE_I_REGIONS=(region=driving:65%:37M region=driving_event:12%:12M region=parking_motion:15%:12M
    region=parking_event:5%:12M region=manual:3%:37M)

# simulate RESULT PROGRAM OPTION...
simulate() {
    local stack
    for stack in plain fatftl; do
        "$FATFTL_BUILD/benchmarks/wear/$2" "${@:3}" "$stack" >"$1.$stack"
    done
}

experiment() {
    case $1 in
    driver-one) driver_cameras "$1" 1 "${TABLE_I_REGIONS[@]}" ;;
    driver-four) driver_cameras "$1" 4 ;;
    driver-one-writecache) writecache_cameras driver-one 1 ;;
    driver-four-writecache) writecache_cameras driver-four 4 ;;
    sqlite) driver_sqlite "$1" 64 ;;
    sqlite-4K) driver_sqlite "$1" 8 ;;
    sqlite-card) driver_sqlite "$1" 64 flush=card ;;
    sqlite-writecache) writecache_sqlite sqlite ;;
    first-fit) simulate "$1" dvr --regions 1 --first-fit 1 ;;
    next-fit) simulate "$1" dvr --regions 1 ;;
    four-cameras) simulate "$1" dvr --cameras 4 --days 30 ;;
    ten-clips) simulate "$1" dvr --regions 1 --clips 10 --mix 0 --jitter 0 ;;
    scaled-one) simulate "$1" dvr "${SCALED[@]}" --regions 1 ;;
    scaled-four) simulate "$1" dvr "${SCALED[@]}" --cameras 4 ;;
    aligned-fsync) simulate "$1" dvr "${SCALED[@]}" --regions 1 --clip-size 38400K ;;
    cut-short) simulate "$1" dvr "${SCALED[@]}" --cut 25 ;;
    locked) simulate "$1" dvr "${SCALED[@]}" --days 10 --lock 2 ;;
    moved) simulate "$1" dvr "${SCALED[@]}" --days 10 --lock 2 --move 1 ;;
    hourly-folders) simulate "$1" dvr "${SCALED[@]}" --folder-clips 60 ;;
    no-fsync) simulate "$1" dvr "${SCALED[@]}" --fsync 0 ;;
    99-full) simulate "$1" dvr "${SCALED[@]}" --regions 1 --fill 99 --overflow 1 ;;
    open-units-[12]) simulate "$1" dvr "${SCALED[@]}" --cameras 4 --open-units "${1##*-}" ;;
    unit-12M | unit-24M) simulate "$1" dvr "${SCALED[@]}" --erase-size "${1#*-}" ;;
    delta-[159]0) simulate "$1" overwrite --difference "${1#*-}" ;;
    hot-delta-[159]0) simulate "$1" overwrite --difference "${1##*-}" --span 4M ;;
    *) fail "$1: no such experiment; they are listed in $0" ;;
    esac
}

(($# >= 2)) || fail "usage: $0 DIRECTORY EXPERIMENT..."
mkdir -p "$1"
results=$(realpath "$1")
for name in "${@:2}"; do
    (
        scratch_enter
        experiment "$name"
        for stack in plain fatftl qcow2 dm-writecache; do
            find . -name "*.$stack" -exec mv -t "$results" {} +
        done
    )
done
