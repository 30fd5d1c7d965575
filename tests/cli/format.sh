#!/bin/bash
# fatftl format and fatftl adopt.
# shellcheck source=lib.sh
source "$(dirname "$0")/lib.sh"

test_size_creates_a_sparse_card_with_a_volume_of_zeros() {
    local size
    truncate -s 32G zeros.img
    for size in 32G 32GiB 32g; do
        fatftl format --size $size $size.img
        fatftl export $size.img volume.img
        same_image zeros.img volume.img
    done
    (($(stat -c %s 32G.img) <= (32 << 30) * 103 / 100 + (128 << 20))) || fail "the card is too large"
    (($(allocated_bytes 32G.img) < 8 << 20)) || fail "the card is not sparse"
    passes_fsck 32G.img
}

test_the_server_still_chooses_the_nvram_size() {
    fatftl format --size 8M "${SMALL[@]}" card.img
    server_start vol card.img nvram-size=3M
    server_stop vol
    (($(stat -c %s card.img.nvram) == 3 << 20)) || fail "nvram-size= was ignored"
}

test_a_blank_card_gets_the_most_that_fits_and_the_geometry_given() {
    truncate -s 8G card.img
    fatftl format --page-size 16K --erase-size 12M card.img
    expect_json '.card.page_bytes == 16384 and .card.unit_bytes == 12582912 and
        .volume.size_bytes * 1.03 + 134217728 >= 8589934592' card.img
}

# field IMAGE OFFSET BYTES
field() {
    echo $(($(od -An -tu"$3" -j "$2" -N "$3" "$1")))
}

test_fat32_has_one_fat_and_is_aligned() {
    fatftl format --size 8G --fat32 card.img
    fatftl export card.img volume.img
    passes_fsck volume.img
    passes_fsck card.img
    (($(field volume.img 16 1) == 1)) || fail "not one FAT"
    (($(field volume.img 13 1) == 128)) || fail "clusters are not of 64 KiB"
    ((($(field volume.img 14 2) + $(field volume.img 36 4)) % 8192 == 0)) ||
        fail "the data area does not start on an erase unit"
    expect_json '.volume.understood and .volume.cluster_bytes == 65536' card.img
}

test_exfat_is_aligned_and_every_command_knows_it() {
    fatftl format --size 32G --exfat card.img
    fatftl export card.img volume.img
    fsck.exfat -n volume.img
    fsck.exfat -n card.img
    (($(field volume.img 88 4) % 8192 == 0)) || fail "the clusters do not start on an erase unit"
    expect_json '.volume.filesystem == "exFAT" and .volume.cluster_bytes == 131072' card.img
    fatftl info card.img | grep 'exFAT, clusters of 128'
    fatftl check card.img
    fatftl map card.img
    ! fatftl format --force --fat32 --exfat card.img || fail "it took both filesystems"
}

test_a_small_fat32_still_opens_on_a_pc() {
    fatftl format --size 64M --fat32 card.img
    fatftl export card.img volume.img
    mmd -i volume.img ::/DCIM
    mdir -i card.img ::/
}

test_a_card_that_holds_anything_needs_force() {
    local card
    plain_card fat32.img
    mkfs.ext4 -q ext4.img 32M
    truncate -s 32M tail.img
    printf "%512s" data >>tail.img
    fatftl format --size 8M "${SMALL[@]}" fatftl.img
    for card in fat32.img ext4.img tail.img fatftl.img; do
        refused "$card: .*--force" format "${SMALL[@]}" $card
    done
    for card in fat32.img ext4.img tail.img fatftl.img; do
        fatftl format --force "${SMALL[@]}" $card
        fatftl export $card volume.img
        (($(allocated_bytes volume.img) == 0)) || fail "$card: its volume is not empty"
    done
}

test_force_discards_the_unsaved_changes_of_the_old_volume() {
    opaque_image old.img 4M
    load old.img server_kill card.img
    fatftl format --force "${SMALL[@]}" card.img
    server_start vol card.img
    nbdcopy "$(server_uri vol)" - | tr -d '\0' | cmp - /dev/null
    server_stop vol
}

test_what_cannot_be_formatted_is_refused() {
    truncate -s 16M small.img
    mkdir folder
    refused 'card.img: does not exist.*--size' format card.img
    refused 'small.img: ' format --size 1G small.img
    refused 'folder: ' format folder
    refused 'missing/card.img: ' format --size 1G missing/card.img
    refused 'missing/nvram: ' format --size 1G --nvram missing/nvram card.img
    refused 'erase-size a multiple of it' format --size 1G --page-size 64K --erase-size 96K card.img
    refused 'from 1M' format --size 1K card.img
    refused 'to 1950G' format --size 4T card.img
}

test_an_nbd_card_needs_no_nvram() {
    truncate -s 64M card.img
    nbdkit_start backend file card.img
    fatftl format --fat32 "${SMALL[@]}" "$(server_uri backend)"
    expect_json .volume.understood "$(server_uri backend)"
    server_stop backend
    passes_fsck card.img
}

test_adopt_keeps_the_files_in_the_volume_and_on_the_card() {
    local card disk
    plain_card plain.img
    partitioned_card partitioned.img
    for card in plain.img partitioned.img; do
        list_files $card >files
        fatftl adopt "${SMALL[@]}" $card
        fatftl export $card volume.img
        for disk in volume.img $card; do
            passes_fsck "$disk"
            diff files <(list_files "$disk")
        done
        expect_json '.card.page_bytes == 2048 and .card.unit_bytes == 65536' $card
    done
}

test_adopt_refuses_what_is_not_plain_fat32() {
    local card
    truncate -s 32M blank.img
    mkfs.ext4 -q ext4.img 32M
    mkfs.fat -C -F 16 fat16.img 32768
    opaque_image noise 4M
    load noise server_stop opaque.img
    for card in missing.img blank.img ext4.img fat16.img opaque.img; do
        refused "$card: " adopt "${SMALL[@]}" $card
    done
}

test_mbr_puts_the_filesystem_in_a_partition() {
    local size start
    for size in 1.5G:8192 40M:64; do
        start=${size#*:}
        expect 0 'an MBR and an empty FAT32' format --size "${size%:*}" --mbr "$start.img"
        expect_json .volume.understood "$start.img"
        fatftl export "$start.img" volume.img
        sfdisk --json volume.img | jq -e --argjson sectors $(($(stat -c %s volume.img) / 512)) \
            ".partitiontable.partitions | length == 1 and .[0].type == \"c\" and
             .[0].start == $start and .[0].size == \$sectors - $start"
        dd if=volume.img of=partition.img bs=1M iflag=skip_bytes skip="${start}b" conv=sparse
        fsck.fat -n partition.img
    done
}

test_adopt_takes_the_largest_partition_or_the_one_that_is_named() {
    local number offset=(0 1 11 31)
    truncate -s 48M card.img
    printf 'label: gpt\n2048,10M\n22528,20M,U\n63488,12M\n' | sfdisk --quiet card.img
    for number in 1 2 3; do
        mkfs.fat -F 32 -s 1 -n "PART$number" --offset $((offset[number] * 2048)) card.img \
            $((number == 2 ? 20480 : 8192 + number * 1024)) >/dev/null 2>&1
    done
    cp card.img named.img
    refused 'has no partition 4' adopt --partition 4 card.img
    untouched expect 2 "is not a partition's number" adopt --partition 0 card.img
    fatftl adopt "${SMALL[@]}" card.img
    cmp -n $((31 << 20)) card.img named.img || fail "a partition before the third was written to"
    fatftl export card.img volume.img
    grep -qa PART3 volume.img || fail "the third partition was not adopted"
    fatftl adopt --partition 1 "${SMALL[@]}" named.img
    fatftl export named.img volume.img
    grep -qa PART1 volume.img || fail "the first partition was not adopted"
}

run_tests
