#!/bin/bash
# fatftl export.
# shellcheck source=lib.sh
source "$(dirname "$0")/lib.sh"

# Data at both ends of 5 GiB, and zeros that were written as data.
scattered_card() {
    local target writes=(-c 'write -P 1 512 3k' -c 'write -P 2 4G 1500k' -c 'write -P 0 4194400k 1M'
        -c 'write -P 3 5G 512')
    truncate -s $(((5 << 30) + 512)) volume.img
    server_start vol card.img size="$(stat -c %s volume.img)" nvram-size=2M
    for target in volume.img "$(server_uri vol)"; do
        qemu-io -f raw "${writes[@]}" "$target" >/dev/null
    done
    server_stop vol
}

test_the_image_is_exact_and_sparse_and_replaces_an_old_one() {
    scattered_card
    seq 500000 >export.img
    fatftl export card.img export.img >output 2>&1
    same_image volume.img export.img
    (($(allocated_bytes export.img) < 1 << 20)) || fail "the image is not sparse"
    [[ ! -s output ]] || fail "export is not quiet: $(cat output)"
}

test_a_terminal_gets_a_progress_bar() {
    scattered_card
    script --quiet --return --command "'$FATFTL' export card.img export.img" terminal >/dev/null
    grep -Eq 'Exporting \[#+ +\] +[0-9]+%.*\[#+\] 100%' terminal || fail "no bar in: $(cat -v terminal)"
}

test_an_unclean_card_gives_its_exact_bytes_and_says_so() {
    plain_card volume.img
    # The flag that Linux sets while mounted, which a repair would clear.
    printf '\1' | dd of=volume.img bs=1 seek=65 conv=notrunc status=none
    load volume.img server_kill card.img
    expect 0 'card.img: was not stopped cleanly.*unrepaired' export card.img export.img
    same_image volume.img export.img
}

test_a_card_that_a_pc_has_changed_gives_the_volume_from_before() {
    local stop
    plain_card volume.img
    for stop in server_stop server_kill; do
        rm -f card.img card.img.nvram
        load volume.img server_stop card.img
        server_start vol card.img
        "$stop" vol
        mmd -i "card.img@@$(filesystem_offset card.img)" ::/VISIT
        expect 3 'card.img: a PC has changed it; export.img is the volume from before' \
            export card.img export.img
        same_image volume.img export.img
        refused 'a PC has changed it' info card.img
    done
}

test_a_lost_sector_becomes_zeros_and_its_file_is_named() {
    local on_card in_volume size
    plain_card volume.img
    load volume.img server_stop card.img
    # The last line of the clip, which no other file has.
    in_volume=$(($(grep -abom 1 '^150000$' volume.img | cut -d : -f 1) / 512))
    on_card=$(($(grep -abom 1 '^150000$' card.img | cut -d : -f 1) / 512))
    size=$(stat -c %s card.img)
    printf '0 +\n0x0 0x%x +\n0x%x 0x200 -\n0x%x 0x%x +\n' $((on_card * 512)) $((on_card * 512)) \
        $(((on_card + 1) * 512)) $((size - (on_card + 1) * 512)) >sectors.map
    nbdkit_start worn --filter=ddrescue file card.img ddrescue-mapfile=sectors.map
    expect 3 '^fatftl: export.img: damaged: /DCIM/A first clip.mp4$' \
        export "$(server_uri worn)" export.img
    server_stop worn
    dd if=/dev/zero of=volume.img seek=$in_volume count=1 conv=notrunc status=none
    same_image volume.img export.img
}

# never_replaced FILE...
never_replaced() {
    local file
    for file; do
        expect 1 "^fatftl: $file: .*another" export card.img "$file"
        expect 1 "^fatftl: $file: .*another" map --svg "$file" card.img
    done
}

test_no_card_or_nvram_is_ever_replaced() {
    opaque_image volume.img 2M
    load volume.img server_stop card.img
    load volume.img server_kill other.img
    load volume.img server_stop a.img b.img
    partitioned_card adopted.img
    fatftl adopt "${SMALL[@]}" adopted.img
    ln card.img hard
    ln -s card.img.nvram soft
    untouched never_replaced card.img ./card.img hard card.img.nvram soft other.img other.img.nvram \
        a.img b.img adopted.img
    refused '^fatftl: b.img: ' export a.img b.img b.img
    refused 'a.img: is member 1' export a.img b.img
}

test_the_place_of_a_missing_nvram_is_not_taken() {
    fatftl format --size 8M "${SMALL[@]}" card.img
    untouched never_replaced card.img.nvram
    refused '^fatftl: ./named: ' export --nvram named card.img ./named
}

test_an_image_that_cannot_be_written_is_refused() {
    fatftl format --size 8M "${SMALL[@]}" card.img
    mkdir folder
    mkfifo pipe
    refused '^fatftl: missing/export.img: ' export card.img missing/export.img
    refused '^fatftl: folder: ' export card.img folder
    refused '^fatftl: pipe: is not a regular file' export card.img pipe
}

test_a_failed_export_leaves_no_partial_image() {
    scattered_card
    (
        ulimit -f 1024
        expect 1 'export.img: cannot be written' export card.img export.img
    )
    [[ ! -e export.img ]] || fail "a partial image is left"
}

run_tests
