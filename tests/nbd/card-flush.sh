#!/bin/bash
# flush=card by name: its stage in shared memory, the commands after a cut, and changing the mode.
set -euo pipefail
# shellcheck source=tests/nbd/server.sh
source "$(dirname "$0")/server.sh"
fatftl=$PWD/fatftl
scratch_enter
small=(size=8M nvram-size=2M erase-size=64K)

# put SERVER PATTERN OFFSET [unsafe]: a write, which is flushed unless the last word is given.
put() {
    qemu-io -f raw -t "${4:-writeback}" -c "write -q -P $2 $3 4k" "$(server_uri "$1")"
}

expect_pattern() {
    qemu-io -r -f raw -c "read -q -P $2 $3 4k" "$1" || fail "$1: lacks pattern $2 at $3"
}

cut_power() {
    local stage
    stage=$(server_stage "$1")
    server_kill "$1"
    rm "$stage"
}

echo 'A URI needs no NVRAM. Its stage is private, outlives a kill, and goes with a clean stop.'
nbdkit_start remote memory 16M
server_start vol "$(server_uri remote)" "${small[@]}"
stage=$(server_stage vol)
[[ $(stat -c '%a %u' "$stage") == "600 $EUID" ]] || fail "the stage is not private"
put vol 1 0 unsafe
server_kill vol
server_start vol "$(server_uri remote)"
expect_pattern "$(server_uri vol)" 1 0
[[ $(server_stage vol) == "$stage" ]] || fail "the stage was not found again"
server_stop vol
[[ ! -e $stage ]] || fail "a clean stop left the stage"

echo 'A card that still needs its NVRAM is not started without it.'
server_start vol "$(server_uri remote)" nvram=named nvram-size=2M
put vol 2 4k
server_kill vol
if server_start vol "$(server_uri remote)" || "$fatftl" check --repair "$(server_uri remote)"; then
    fail "the writes in the NVRAM were given up"
fi
grep -q 'its last writes are in its NVRAM' vol.log || fail "the refusal does not say why"
server_start vol "$(server_uri remote)" nvram=named flush=card
server_kill vol
rm named
"$fatftl" check --repair "$(server_uri remote)"
"$fatftl" export "$(server_uri remote)" remote.img
expect_pattern remote.img 2 4k
server_stop remote

echo 'Every command works after a cut, with no other file.'
server_start vol card "${small[@]}" flush=card
put vol 3 0
cut_power vol
[[ $("$fatftl" info --json card | jq .recovery.stopped_cleanly) == false ]] || fail "info is wrong"
"$fatftl" map card >/dev/null
"$fatftl" export card card.img
expect_pattern card.img 3 0
status=0
"$fatftl" check card || status=$?
((status == 3)) || fail "check gave status $status for a card that was not stopped cleanly"
"$fatftl" check --repair card
"$fatftl" check card
[[ ! -e card.nvram ]] || fail "an NVRAM was left beside the card"

echo 'Two copies of one card have a stage each.'
cp card twin
server_start vol card flush=card
server_start twin twin flush=card
put vol 4 0 unsafe
put twin 5 0 unsafe
stage=$(server_stage vol)
server_kill vol
server_kill twin
server_start twin twin flush=card
expect_pattern "$(server_uri twin)" 5 0
server_stop twin

echo 'The mode can change after a kill, either way, and no write is lost.'
rm vol.log
server_start vol card
expect_pattern "$(server_uri vol)" 4 0
[[ ! -e $stage ]] || fail "the stage was kept after the NVRAM took over from it"
put vol 6 8k unsafe
server_kill vol
[[ $(stat -f -c %T .) == tmpfs ]] || grep -q 'twice; with flush=card' vol.log ||
    fail "nothing says what the default NVRAM costs"
server_start vol card flush=card
expect_pattern "$(server_uri vol)" 6 8k
cut_power vol
server_start vol card
expect_pattern "$(server_uri vol)" 6 8k
server_stop vol
