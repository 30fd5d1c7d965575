# shellcheck shell=bash
# What the guest's tests share: a volume `vol` on a card that logs its traffic, and ways to judge
# both with other people's tools. The recorder's ledger is the file `ledger`.
# FILESYSTEM=exfat puts Linux's exfat driver in the place of vfat, in the tests that allow it.

set -euo pipefail
# shellcheck source=guest.sh
source "$(dirname "${BASH_SOURCE[0]}")/guest.sh"
export LC_ALL=C.UTF-8 TZ=UTC
PAGE_BYTES=8192 UNIT_BYTES=$((4 << 20))
RANDOM=${SEED:=1}
FILESYSTEM=${FILESYSTEM:-vfat}
AUDITOR=$FATFTL_BUILD/tests/guest/auditor

# card_start: serves card.img as `card`, and logs each request to card.trace.
card_start() {
    nbdkit_start card --filter=log file card.img logfile=card.trace logappend=true ||
        fail "the card's server did not start"
}

# volume_start PARAMETER...: serves the volume on that card.
volume_start() {
    server_start vol "$(server_uri card)" nvram=card.nvram "$@" || fail "the server did not start"
}

volume_stop() {
    guest_stop_server vol /dev/vda
}

# volume_create CARD_SIZE PARAMETER...: a blank card, and a volume on it.
volume_create() {
    rm -f card.img card.nvram card.trace ledger
    truncate -s "$1" card.img
    touch ledger
    card_start
    volume_start "${@:2}"
}

# copy_volume IMAGE
copy_volume() {
    rm -f "$1"
    nbdcopy "$(server_uri vol)" "$1"
}

# make_filesystem DEVICE SECTORS_PER_CLUSTER [LABEL]: in the guest.
make_filesystem() {
    if [[ $FILESYSTEM == exfat ]]; then
        guest "modprobe exfat; mkfs.exfat -c $(($2 * 512)) ${3:+-L $3} $1 >/dev/null; sync"
    else
        guest "mkfs.fat -F 32 -s $2 ${3:+-n $3} $1 >/dev/null; sync"
    fi
}

# expect_clean_exfat IMAGE: fsck.exfat reads no partition table, and misses lost clusters and flags.
expect_clean_exfat() {
    local image=$1 start
    start=$(sfdisk --dump "$1" 2>/dev/null | sed -nE 's/.*start= *([0-9]+).*/\1/p;T;q') || true
    if [[ $start ]]; then
        dd if="$1" of="$1.part" bs=1M iflag=skip_bytes skip=$((start * 512)) conv=sparse status=none
        image=$1.part
    fi
    fsck.exfat -n "$image" >fsck.out 2>&1 || fail "fsck.exfat finds fault with $1: $(head -n 30 fsck.out)"
    "$AUDITOR" "$1" || fail "the auditor finds fault with $1"
}

# expect_clean IMAGE
expect_clean() {
    if [[ $FILESYSTEM == exfat ]]; then
        expect_clean_exfat "$1"
    else
        fsck.fat -n "$1" >fsck.out 2>&1 || fail "fsck.fat finds fault with $1: $(head -n 30 fsck.out)"
    fi
}

# expect_no_cross_link IMAGE: of a card that was pulled from a running server.
expect_no_cross_link() {
    if [[ $FILESYSTEM == exfat ]]; then
        "$AUDITOR" --running "$1" || fail "the card has worse than lost clusters"
        return
    fi
    fsck.fat -n "$1" >fsck.out 2>&1 || (($? == 1)) || fail "fsck.fat: $(cat fsck.out)"
    grep -q 'files, .* clusters' fsck.out || fail "fsck.fat gave up on the card: $(cat fsck.out)"
    if grep -E -B2 'share clusters|Circular|Duplicate' fsck.out; then
        fail "the card has a cross-link, or one name twice"
    fi
}

# copy_tree IMAGE DIR: the files that mtools finds, or on exFAT the auditor. Like the specification,
# and unlike Linux, each stops at the first end mark in a directory.
copy_tree() {
    rm -rf "$2"
    mkdir "$2"
    if [[ $FILESYSTEM == exfat ]]; then
        "$AUDITOR" "$1" "$2" || fail "the auditor cannot read $1"
    else
        mcopy -s -m -i "$1" ::/ "$2" || fail "mtools cannot read $1"
    fi
}

# expect_clips IMAGE [--exact]: the image is clean, and mtools reads from it what the ledger says.
expect_clips() {
    expect_clean "$1"
    copy_tree "$1" tree
    "$VERIFIER" "${@:2}" tree <ledger || fail "$1 does not hold what was recorded"
}

count_events() {
    grep -c "^$1 " ledger || true
}

# Returns at a random moment soon after the guest's recorder has fsynced up to COUNT more times.
await_random_moment() {
    local goal=$((1 + RANDOM % $1)) pause=$((RANDOM % 100))
    ((goal += $(count_events sync)))
    until (($(count_events sync) >= goal)); do
        guest_is_busy || { guest_wait || true; fail "the recorder stopped by itself"; }
        sleep 0.02
    done
    sleep "$(printf '0.%03d' "$pause")"
}

# record_until_killed MOUNT_OPTIONS RECORDER_OPTION...: starts a recording for kill_recording.
# Its clips' numbers are new, so that no stale bytes can pass for theirs.
record_until_killed() {
    guest "mount -t $FILESYSTEM -o $1 /dev/vda /mnt"
    guest_spawn "$RECORDER --first $(($(count_events create) + 1)) ${*:2} /mnt >>ledger"
}

# Kills the server, and leaves the guest with nothing cached.
kill_recording() {
    guest_is_busy || { guest_wait || true; fail "the recorder stopped before the kill"; }
    server_kill vol || fail "the server had died before the kill"
    if guest_wait 2>/dev/null; then
        fail "the recorder did not notice the kill"
    fi
    guest 'umount /mnt'
}

# Adds the card's FAT and directories, as they lie now, to card.metadata. A start may move them.
survey_card() {
    "$FATFTL_BUILD/tests/guest/layout" card.img >card.layout
    grep -v '^file' card.layout >>card.metadata
}

# count_writes <TRACE: fills `writes` from an nbdkit log, by what survey_card has seen.
declare -A writes
count_writes() {
    local key value
    while read -r key value; do
        writes[$key]=$value
    done < <(sed -nE 's/.* (Write|Zero) id=[0-9]+ offset=(\w+) count=(\w+).*/\2 \3/p' |
        xargs -r printf 'write %d %d\n' | cat <(sort -u card.metadata) - |
        awk -v page="$PAGE_BYTES" '
            $1 != "write" { kind[NR] = $1; start[NR] = $2; end[NR] = $3; next }
            {
                n["all"]++
                n["bytes"] += $3
                n["partial"] += $2 % page || $3 % page
                split("", hit)
                for (i in kind)
                    if ($2 < end[i] && $2 + $3 > start[i])
                        hit[kind[i]] = 1
                for (k in hit) {
                    n[k]++
                    n[k "_pages"] += $3 / page
                }
            }
            END {
                split("all bytes partial fat fat_pages directory directory_pages", keys)
                for (i in keys)
                    printf "%s %.0f\n", keys[i], n[keys[i]]
            }')
}

print_writes() {
    echo "${writes[all]} writes of $((writes[bytes] >> 20)) MiB in all;" \
        "${writes[partial]} of part of a page;" \
        "${writes[fat]} to the FAT (${writes[fat_pages]} pages);" \
        "${writes[directory]} to directories (${writes[directory_pages]} pages)"
}

# Prints, for the last survey, the most fragments that a file has, and how many fragments break off
# inside an erase unit. With none of those, a unit takes another file only once its own has ended.
count_fragments() {
    awk -v unit="$UNIT_BYTES" '
        $1 == "file" {
            breaks += $4 == id && end % unit
            most = ++fragments[$4] > most ? fragments[$4] : most
            id = $4
            end = $3
        }
        END { print most + 0, breaks + 0 }' card.layout
}
