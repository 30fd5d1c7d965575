#!/bin/bash
# fatftl map, and names from the volume in every kind of output.
# shellcheck source=lib.sh
source "$(dirname "$0")/lib.sh"

# The symbol that the legend in the file `picture` gives to a name.
symbol_of() {
    grep -F "  $1 (" picture | cut -c 1
}

cells() {
    sed -En 's/^ *[0-9.]+ (bytes|[KMGT]iB)  //p' picture | tr -d '\n'
}

svg_text() {
    xmllint --xpath 'string(/)' "$1"
}

test_each_class_is_drawn_where_its_files_lie() {
    local name letter cells offset
    plain_card card.img
    mmd -i card.img ::/A ::/B
    for letter in A B; do
        head -c 2M /dev/zero | tr '\0' $letter | mcopy -i card.img - ::/$letter/clip
    done
    fatftl adopt "${SMALL[@]}" card.img
    fatftl map card.img >picture
    cells=$(cells)
    ((${#cells} == 48 * 16)) || fail "${#cells} cells for 768 units"
    for letter in A B; do
        offset=$(grep -m 1 -boaE "$letter{512}" card.img | sed -n '1s/:.*//p')
        [[ ${cells:offset/65536+1:31} =~ ^$(symbol_of /$letter){31}$ ]] || fail "$(cat picture)"
    done
    [[ ${cells:0:1} == "$(symbol_of 'FAT, directories, journal')" ]] || fail "$(cat picture)"

    fatftl map --svg map.svg card.img
    fatftl map --svg - card.img | cmp - map.svg
    for name in /A /B /DCIM free; do
        svg_text map.svg | grep -q "^$name" || fail "the legend lacks $name"
    done
}

test_a_huge_card_still_fits_a_screen() {
    fatftl format --size 1T --fat32 card.img
    fatftl map card.img >picture
    fatftl map --svg map.svg card.img
    xmllint --noout map.svg
    (($(wc -l <picture) < 45 && $(wc -L <picture) <= 80)) || fail "$(cat picture)"
}

test_only_a_terminal_that_wants_colour_gets_it() {
    fatftl format --size 8M "${SMALL[@]}" card.img
    export TERM=xterm
    NO_COLOR='' script -qec "'$FATFTL' map card.img" /dev/null >colour
    NO_COLOR=1 script -qec "'$FATFTL' map card.img" /dev/null >plain
    fatftl map card.img >>plain
    grep -q $'\e\\[' colour || fail "no colour on a terminal"
    ! grep -q $'\e' plain || fail "unwanted colour"
}

# mtools will not make such a name, so the long name of a folder is patched on the disk: its 13
# characters lie in three fields of one entry.
rename_folder() {
    local entry
    entry=$(($(LC_ALL=C grep -m 1 -boaP 'p\x00l\x00a\x00c\x00e\x00' "$1" | sed -n '1s/:.*//p') - 1))
    printf %s "$2" | iconv -t UTF-16LE >name
    dd if=name of="$1" bs=1 conv=notrunc status=none seek=$((entry + 1)) count=10
    dd if=name of="$1" bs=1 conv=notrunc status=none seek=$((entry + 14)) count=12 skip=10
    dd if=name of="$1" bs=1 conv=notrunc status=none seek=$((entry + 28)) count=4 skip=22
}

test_a_hostile_name_stays_text() {
    plain_card card.img
    mmd -i card.img '::/place holders'
    seq 100000 | mcopy -i card.img - '::/place holders/clip'
    rename_folder card.img $'<a>&"\'é\e\n\u009b\u202e\uffffz'
    fatftl adopt "${SMALL[@]}" card.img
    mv card.img '<b>.img'

    fatftl map --svg map.svg '<b>.img'
    fatftl info --json '<b>.img' >info.json
    svg_text map.svg >svg.out
    fatftl map '<b>.img' >map.out
    fatftl info '<b>.img' >info.out
    for file in ./*.out; do
        grep -Eq "/<a>&\"'é[?�]{5}z" "$file" || fail "$(cat -v "$file")"
    done
    grep -Fq '<b>.img' svg.out
    jq -e 'any(.classes[]; .directory | startswith("/<a>&\"") and endswith("z"))' info.json
    ! LC_ALL=C grep -q '[^ -~]' info.json || fail "the JSON is not printable ASCII"
}

run_tests
