# shellcheck shell=bash
# What the tests of the fatftl command share. Source this from the top of the build tree, or set
# FATFTL to the command and FATFTL_PLUGIN to the plugin.
set -euo pipefail
export FATFTL=${FATFTL:-$PWD/fatftl} LC_ALL=C.UTF-8 MTOOLS_SKIP_CHECK=1
SOURCE_TOP=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")
# shellcheck source=../nbd/server.sh
source "$SOURCE_TOP/tests/nbd/server.sh"

# A sanitizer's finding must not pass for a refusal.
export ASAN_OPTIONS=exitcode=66:${ASAN_OPTIONS:-} UBSAN_OPTIONS=exitcode=66:${UBSAN_OPTIONS:-}

# Small cards are quick to checksum.
# shellcheck disable=SC2034
SMALL=(--page-size 2K --erase-size 64K)

fatftl() {
    "$FATFTL" "$@"
}

# Runs each function whose name starts with test_, or with $ONLY, in a directory of its own.
run_tests() {
    local name
    scratch_enter
    for name in $(compgen -A function "${ONLY:-test_}"); do
        echo "$name"
        mkdir "$scratch/$name"
        cd "$scratch/$name"
        "$name"
        rm -rf "${scratch:?}/$name"
    done
}

# expect STATUS PATTERN ARGUMENT...: fatftl exits so, and a line of its output matches.
expect() {
    local status=0 output
    output=$(fatftl "${@:3}" 2>&1) || status=$?
    ((status == $1)) || fail "fatftl ${*:3}: status $status instead of $1: $output"
    grep -Eq -e "$2" <<<"$output" || fail "fatftl ${*:3}: no '$2' in: $output"
}

# expect_json CONDITION ARGUMENT...: holds of `fatftl info --json`, for jq.
expect_json() {
    local json
    json=$(fatftl info --json "${@:2}")
    jq -e "$1" <<<"$json" >/dev/null || fail "$1 is not true of: $json"
}

fingerprint() {
    find . -type f -not -name '*.log' -printf '%p %s %T@ ' -exec cksum {} \; | sort
}

# untouched COMMAND...: it neither makes nor removes a file here, nor writes to one, even the same
# bytes again.
untouched() {
    local before
    find . -type f -exec touch -d 2001-01-01 {} +
    before=$(fingerprint)
    "$@"
    diff <(echo "$before") - <<<"$(fingerprint)" || fail "$*: wrote to a file"
}

# refused PATTERN ARGUMENT...
refused() {
    untouched expect 1 "$@"
}

same_image() {
    qemu-img compare -q -f raw -F raw "$1" "$2" || fail "$1 and $2 differ"
    [[ $(stat -c %s "$1") == "$(stat -c %s "$2")" ]] || fail "$1 and $2 differ in size"
}

allocated_bytes() {
    echo $(($(stat -c '%b * %B' "$1")))
}

# Where the first partition starts, or 0.
filesystem_offset() {
    local sector
    sector=$(partx --noheadings --output START --nr 1 "$1" 2>/dev/null) || sector=0
    echo $((${sector:-0} * 512))
}

# The checksum and path of every file that mtools finds on a disk.
list_files() {
    local tree
    tree=$(mktemp -d -p "$scratch")
    mcopy -s -n -i "$1@@$(filesystem_offset "$1")" ::/ "$tree"
    (cd "$tree" && find . -type f -exec sha256sum {} + | sort -k 2)
    rm -rf "$tree"
}

passes_fsck() {
    local disk=$1 offset
    offset=$(filesystem_offset "$1")
    if ((offset)); then
        disk=$scratch/partition.img
        dd if="$1" of="$disk" bs=1M iflag=skip_bytes skip="$offset" conv=sparse status=none
    fi
    fsck.fat -n "$disk" >"$scratch/fsck.log" || fail "$1: fsck.fat finds fault"
}

# plain_card PATH [MKFS_OPTION]...: 48 MiB of FAT32 with files in two folders.
plain_card() {
    truncate -s 48M "$1"
    mkfs.fat -F 32 -s 1 "${@:2}" "$1" >/dev/null
    local disk
    disk=$1@@$(filesystem_offset "$1")
    mmd -i "$disk" ::/DCIM ::/logs
    seq 150000 | mcopy -i "$disk" - '::/DCIM/A first clip.mp4'
    seq 50000 | mcopy -i "$disk" - ::/logs/gps.txt
}

# partitioned_card PATH: likewise, behind an MBR.
partitioned_card() {
    truncate -s 48M "$1"
    echo 'start=2048, type=c' | sfdisk --quiet "$1"
    plain_card "$1" --offset 2048
}

# opaque_image PATH SIZE
opaque_image() {
    seq 1000000 >"$1"
    truncate -s "$2" "$1"
}

# load IMAGE server_stop|server_kill CARD...: makes a card whose volume is a copy of IMAGE.
load() {
    server_start loader "${@:3}" size="$(stat -c %s "$1")" nvram-size=2M page-size=2K erase-size=64K
    nbdcopy --flush "$1" "$(server_uri loader)"
    "$2" loader
}
