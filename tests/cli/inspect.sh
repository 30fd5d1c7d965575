#!/bin/bash
# fatftl info and fatftl check, and what holds for every command that only reads.
# shellcheck source=lib.sh
source "$(dirname "$0")/lib.sh"

# Results go outside the current directory.
inspect() {
    fatftl info "$@"
    fatftl info --json "$@"
    fatftl check "$@" || (($? == 3))
    fatftl map "$@"
    fatftl map --svg "$scratch/map.svg" "$@"
    fatftl export "$@" "$scratch/export.img"
    same_image volume.img "$scratch/export.img"
}

test_reading_writes_nothing_after_either_kind_of_stop() {
    local stop
    plain_card volume.img
    for stop in stop kill; do
        load volume.img server_$stop $stop.img
        load volume.img server_$stop $stop-{a,b}.img
        untouched inspect $stop.img
        untouched inspect $stop-{b,a}.img
    done
    rm stop*.nvram
    untouched inspect stop.img
    untouched inspect stop-{a,b}.img
}

test_reading_sends_an_nbd_card_only_reads() {
    plain_card volume.img
    load volume.img server_kill card.img
    mv card.img.nvram elsewhere
    nbdkit_start backend --filter=log file card.img logfile=requests.log
    untouched inspect --nvram elsewhere "$(server_uri backend)"
    server_stop backend
    grep -q ' Read ' requests.log
    ! grep -E ' (Write|Trim|Zero) ' requests.log || fail "the card was written"
}

# every_command_refuses PATTERN CARD...
every_command_refuses() {
    expect 1 "$1" info "${@:2}"
    expect 1 "$1" check "${@:2}"
    expect 1 "$1" check --repair "${@:2}"
    expect 1 "$1" map --svg map.svg "${@:2}"
    expect 1 "$1" export "${@:2}" export.img
}

test_what_is_no_whole_fatftl_card_is_refused() {
    truncate -s 16M blank.img
    plain_card plain.img
    fatftl format --size 8M "${SMALL[@]}" a.img b.img c.img
    fatftl format --size 8M "${SMALL[@]}" short.img
    truncate -s 4M short.img
    untouched every_command_refuses 'missing.img: does not exist' missing.img
    untouched every_command_refuses 'blank.img: .*fatftl format' blank.img
    for command in info map check; do
        untouched expect 1 'plain.img: .*fatftl adopt' $command plain.img
    done
    untouched expect 1 'plain.img: .*fatftl adopt' export plain.img export.img
    untouched expect 0 'ready to adopt; repairs: 0' check --repair plain.img
    untouched every_command_refuses 'short.img: ' short.img
    untouched every_command_refuses 'a.img: is member 1 of an array' a.img
    untouched every_command_refuses 'member 2 of 3 is missing' a.img c.img
}

test_a_card_in_use_is_refused() {
    server_start vol card.img size=8M nvram-size=2M
    expect 1 'card.img: is in use' check card.img
    expect 1 'card.img: is in use' format --force card.img
    server_stop vol
}

test_info_and_map_ask_the_server() {
    fatftl format --size 300M --fat32 card.img
    server_start vol card.img nvram-size=2M
    qemu-io -f raw -c 'write 200M 8M' "$(server_uri vol)"
    ln -s card.img alias
    expect 0 '^Server: +running' info alias
    expect_json '.writes.client_bytes > 8388608 and .volume.understood' card.img
    expect 0 'in no file' map card.img
    fatftl map --svg card.svg card.img
    xmllint --noout card.svg
    server_kill vol
    if fatftl info card.img | grep Server:; then
        fail "a server that was killed still answers"
    fi
}

test_info_counts_what_was_written() {
    local bytes
    plain_card volume.img
    bytes=$(seq 150000 | wc -c)
    load volume.img server_stop card.img region=dcim/:60%
    expect_json ".volume.size_bytes == 50331648 and .card.size_bytes == $(stat -c %s card.img) and
        .nvram.size_bytes == 2097152 and .volume.understood and .volume.opaque_reason == null and
        .recovery.stopped_cleanly and .writes.client_bytes > $bytes and
        (.writes | .amplification - .card_bytes / .client_bytes | fabs < 0.001) and
        any(.classes[]; (.directory | test(\"dcim\"; \"i\")) and .files == 1 and
            .bytes >= $bytes and .bytes < $bytes + 512 and .fragments >= 1 and
            (.share - $bytes / 50331648 | fabs < 0.0001))" card.img
    expect 0 '^Content: +FAT32, clusters of 512 bytes' info card.img
    expect 0 ' 1 .* /(logs|LOGS)$' info card.img
}

test_info_says_why_a_volume_is_opaque_and_how_it_stopped() {
    mkfs.ext4 -q volume.img 8M
    load volume.img server_kill card.img
    expect_json '(.volume | (.understood | not) and (.opaque_reason | length > 0)) and
        (.recovery.stopped_cleanly | not) and .nvram.fill > 0 and .classes == []' card.img
    expect 0 '^Content: +opaque: .' info card.img
    expect 0 '^Last stop: not clean' info card.img
    server_start vol card.img
    server_stop vol
    expect_json '.recovery.kind == "replayed"' card.img
}

test_the_manual_lists_exactly_the_json_fields() {
    plain_card card.img
    fatftl adopt "${SMALL[@]}" card.img
    diff <(fatftl info --json card.img | jq '.health.damaged_paths = null' |
        jq -r 'paths(type | . != "object" and . != "array") | join(".")' |
        sed -E 's/\.[0-9]+/[]/' | sort -u) \
        <(sed -n '/^=head1 JSON/,/^=back/{/^=item/p}' "$SOURCE_TOP/docs/fatftl.pod" |
            grep -Po 'C<\K[^>]+' | sort)
}

test_check_finds_and_repair_mends_a_damaged_volume() {
    plain_card volume.img
    list_files volume.img >files
    load volume.img server_stop sound.img
    expect 0 'no problems' check sound.img

    # A chain of one cluster that no file owns, in the first FAT only.
    printf '\xff\xff\xff\x0f' | dd of=volume.img bs=4 seek=$((32 * 128 + 60000)) conv=notrunc status=none
    ! fsck.fat -n volume.img >/dev/null || fail "the damage is none"
    load volume.img server_stop card.img
    untouched expect 3 'check --repair' check card.img
    fatftl check --repair card.img
    expect 0 'no problems' check card.img
    fatftl export card.img mended.img
    passes_fsck mended.img
    diff files <(list_files mended.img | grep -v FOUND.000)
}

test_repair_mends_a_plain_card_so_that_it_is_adopted() {
    partitioned_card card.img
    list_files card.img >files
    # In both FATs, a link in the middle of the clip; and the boot sector.
    local fat_sectors
    fat_sectors=$(od -An -tu4 -j $((2048 * 512 + 36)) -N4 card.img)
    for sector in 2080 $((2080 + fat_sectors)); do
        dd if=/dev/zero of=card.img bs=4 seek=$((sector * 128 + 600)) count=1 conv=notrunc status=none
    done
    untouched expect 1 'fatftl check --repair card.img' adopt "${SMALL[@]}" card.img
    dd if=/dev/zero of=card.img bs=512 seek=2048 count=1 conv=notrunc status=none
    untouched expect 3 'check --repair' check card.img
    expect 0 'ready to adopt' check --repair card.img
    passes_fsck card.img
    diff files <(list_files card.img)
    fatftl adopt "${SMALL[@]}" card.img
}

test_repair_mends_a_plain_exfat_card_so_that_it_is_adopted() {
    local auditor=${FATFTL%/*}/tests/guest/auditor start heap
    tar --extract --no-same-owner --file "$SOURCE_TOP/tests/fixtures/v2/exfat-clean.tar.xz" volume.img
    mv volume.img card.img
    mkdir before after
    "$auditor" card.img before
    start=$(($(filesystem_offset card.img) / 512))
    heap=$(od -An -tu4 -j $((start * 512 + 88)) -N4 card.img)
    # The first sector of the bitmap; and the boot sector.
    dd if=/dev/zero of=card.img seek=$((start + heap)) count=1 conv=notrunc status=none
    untouched expect 1 'fatftl check --repair card.img' adopt "${SMALL[@]}" card.img
    dd if=/dev/zero of=card.img seek=$start count=1 conv=notrunc status=none
    untouched expect 3 'check --repair' check card.img
    expect 0 'ready to adopt' check --repair card.img
    "$auditor" card.img
    fatftl adopt "${SMALL[@]}" card.img
    fatftl export card.img export.img
    "$auditor" export.img after
    [[ $(find before -type f) ]] || fail "the card had no files"
    diff -r before after
}

test_info_and_check_say_what_the_bare_card_leaves_out() {
    plain_card volume.img
    local root
    root=$((32 + 2 * $(od -An -tu4 -j 36 -N4 volume.img)))
    head -c 64 /dev/zero | tr '\0' '\301' | dd of=volume.img bs=32 seek=$((root * 16 + 2)) conv=notrunc status=none
    load volume.img server_stop card.img
    expect 0 'leaves out 2 directory entries in /,' info card.img
    expect 0 'leaves out 2 directory entries in /,' check card.img
    expect_json '.card.leaves_out | test("make no sense")' card.img
    passes_fsck card.img
}

test_repair_opens_an_opaque_volume_that_lost_its_nvram() {
    opaque_image volume.img 4M
    load volume.img server_stop card.img
    server_start vol card.img
    qemu-io -f raw -c 'write 0 4k' "$(server_uri vol)"
    server_kill vol
    rm card.img.nvram
    ! server_start vol card.img || fail "the server took a card that lost changes"
    expect 0 '' check --repair card.img
    expect_json '.recovery.kind == "salvaged"' card.img
    server_start vol card.img
    nbdcopy "$(server_uri vol)" served.img
    server_stop vol
    cmp --ignore-initial=4096 volume.img served.img
}

run_tests
