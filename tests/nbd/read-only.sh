#!/bin/bash
# A start that fails, nbdkit -r and read-only=true write nothing, whatever state the card is in.
set -euo pipefail
# shellcheck source=tests/nbd/server.sh
source "$(dirname "$0")/server.sh"
scratch_enter
mkdir media

snapshot() {
    find media -type f -exec cksum {} + | sort
}

holds_note() {
    rm -f volume.img
    nbdcopy "$(server_uri "$1")" volume.img
    [[ $(mtype -i volume.img ::NOTE.TXT) == "$2" ]]
}

# shows TEXT ARGUMENT...: nbdkit serves that note, read-only, and no file changes.
shows() {
    local before
    before=$(snapshot)
    nbdkit_start ro "${@:2}"
    holds_note ro "$1" || fail "${*:2}: the note is not '$1'"
    nbdinfo --is read-only "$(server_uri ro)" || fail "${*:2}: the export can be written"
    server_stop ro
    [[ $(snapshot) == "$before" ]] || fail "${*:2}: a file changed"
}

fails_to_listen() {
    local before
    before=$(snapshot)
    touch taken
    if "$NBDKIT" -f -U taken fatftl "$@" 2>>taken.log; then
        fail "$*: it started on a socket that was taken"
    fi
    [[ $(snapshot) == "$before" ]] || fail "$*: the failed start changed a file"
}

put_note() {
    echo "$2" >note
    mcopy -o -i "$1" note ::NOTE.TXT
}

card=(media/card nvram-size=2M erase-size=128K)
mkfs.fat -C -F 32 -s 1 media/card 49152 >/dev/null
put_note media/card plain
fails_to_listen "${card[@]}"
fails_to_listen media/new size=8M nvram-size=2M
shows plain fatftl "${card[@]}" -fr
shows plain fatftl "${card[@]}" read-only=true

# With no client at all.
before=$(snapshot)
"$NBDKIT" -r -U - fatftl "${card[@]}" --run true 2>>idle.log
[[ $(snapshot) == "$before" ]] || fail "nbdkit -r adopted the card"

# The value of another option is not the flag.
nbdkit_start rw -e -r fatftl "${card[@]}" read-only=false
holds_note rw plain
put_note volume.img newer
nbdcopy --flush volume.img "$(server_uri rw)"
server_kill rw
fails_to_listen "${card[@]}"
chmod a-w media/*
shows newer --read-only fatftl "${card[@]}"
chmod u+w media/*
server_start rw "${card[@]}"
server_stop rw
shows newer fatftl "${card[@]}" read-only=true flush=card

# One that could not be adopted is served as it is.
mkfs.fat -C -F 32 -s 1 media/full 49152 >/dev/null
put_note media/full full
truncate -s 46M large
mcopy -i media/full large ::LARGE
if server_start full media/full nvram-size=2M; then
    fail "a full card was adopted"
fi
grep -q 'free [0-9]* MiB' full.log || fail "the refusal does not say how much to free"
shows full -r fatftl media/full nvram-size=2M
cmp volume.img media/full
