#!/bin/bash
# The command line: help, version, and mistakes.
# shellcheck source=lib.sh
source "$(dirname "$0")/lib.sh"
COMMANDS=(format adopt info check export map)

test_help_and_version_need_no_card() {
    local command
    expect 0 '^fatftl [0-9.]+ \(format version 2\)$' --version
    for command in "${COMMANDS[@]}"; do
        expect 0 "fatftl $command " --help
        expect 0 "^Usage: fatftl $command " "$command" --help
        expect 0 '--nvram PATH' "$command" -h
        expect 0 'format version' "$command" --version
    done
}

test_the_manual_has_every_option_that_help_has() {
    local command option
    for command in "${COMMANDS[@]}" mount umount gadget; do
        fatftl "$command" --help
    done | grep -Eo -e '--[a-z0-9-]+' | sort -u >options
    [[ -s options ]] || fail "no options found"
    while read -r option; do
        grep -Fq "B<$option>" "$SOURCE_TOP/docs/fatftl.pod" || fail "fatftl(1) lacks $option"
    done <options
}

# gadget refuses any word that is not the server's, before it looks at its card or for root.
test_every_parameter_of_the_plugin_can_follow_o() {
    local key
    "$NBDKIT" fatftl --help | sed -n '/card=/,$p' | grep -Po '^[a-z-]+=' >keys
    grep -qx nvram= keys
    while read -r key; do
        expect 2 "-o (last: is not an option|${key}x: give)" gadget -o "${key}x,last" card.img
    done <keys
}

mistakes() {
    local command size
    expect 2 'needs a command'
    expect 2 '^  fatftl mount '
    expect 2 'needs a card and a directory' mount card.img
    expect 2 'needs one directory' umount a b
    expect 2 'needs a card' gadget --stop
    expect 2 '--stop: is not an option of mount' mount --stop card.img dir
    expect 2 '-o: needs a value' mount card.img dir -o
    expect 2 'give repair or exact' mount -o recover=maybe card.img dir
    expect 2 'quotation mark is not closed' mount -o 'region="a,b' card.img dir
    expect 2 '-o noatime: is not an option of gadget' gadget -o noatime card.img
    expect 2 '-o nvram=x: is not an option of a snapshot' mount --snapshot --nvram x card.img dir
    expect 2 'frobnicate: is not a command' frobnicate card.img
    for command in "${COMMANDS[@]}"; do
        expect 2 'needs a card' "$command"
        expect 2 '--bogus: is not an option' "$command" --bogus card.img
    done
    expect 2 '-x: is not an option' info -xy card.img
    expect 2 '--force: is not an option of info' info --force card.img
    expect 2 '--size: is not an option of adopt' adopt --size 1G card.img
    expect 2 '--size: needs a value' format card.img --size
    expect 2 'has no value' info --nvram '' card.img
    expect 2 'given twice' format --size 1G --size 2G card.img
    expect 2 'needs a card and an image' export card.img
    expect 2 'takes one card' adopt a.img b.img
    for size in 0 1000 -1G 1.5 G 12Q 99999999T; do
        expect 2 "--size $size: .*such as 32G" format --size "$size" card.img
    done
    expect 2 'power of two' format --size 1G --page-size 3K card.img
    expect 2 'power of two' format --size 1G --page-size 4194308K card.img
    expect 2 '32K to 256M' format --size 1G --erase-size 1G card.img
}

test_a_mistake_is_named_and_makes_no_file() {
    untouched mistakes
}

test_a_name_cannot_steer_the_terminal_through_a_message() {
    expect 1 '^fatftl: a\?\[2J\?b\?c\?d\?é: does not exist' info $'a\e[2J\nb\u009bc\u202ed\xffé'
}

test_output_that_cannot_be_written_is_a_failure() {
    local status=0
    fatftl --help >/dev/full 2>errors || status=$?
    ((status == 1)) || fail "status $status"
    grep -q 'standard output: cannot be written' errors
}

run_tests
