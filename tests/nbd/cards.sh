#!/bin/bash
# Cards other than one file: a real qemu-nbd, and an array in any order.
set -euo pipefail
# shellcheck source=tests/nbd/server.sh
source "$(dirname "$0")/server.sh"
scratch_enter
uri=$(server_uri volume)
head -c 24M /dev/urandom >data

volume_holds_the_data() {
    nbdcopy "$uri" - | cmp - data
}

qemu-img create -q -f qcow2 card.qcow2 160M
qemu_nbd_start qemu -f qcow2 card.qcow2
remote=("$(server_uri qemu)" nvram=nvram nvram-size=4M size=24M)
server_start volume "${remote[@]}"
nbdcopy data "$uri"
server_kill volume
server_start volume "${remote[@]}"
volume_holds_the_data
server_stop volume
server_stop qemu
# After a clean stop the card needs neither its server nor the NVRAM.
qemu-img convert -O raw card.qcow2 card
server_start volume card
volume_holds_the_data
server_stop volume

server_start volume a b c size=24M nvram-size=4M erase-size=1M
cp b b-early
nbdcopy data "$uri"
server_kill volume
for member in a b c; do
    (($(du -k $member | cut -f1) > 6000)) || fail "$member did not get its third of the data"
done
server_start volume c a b
volume_holds_the_data
server_stop volume
if server_start volume a b-early c; then
    fail "an out-of-date member was accepted"
fi
grep -q 'b-early: is out of date' volume.log
