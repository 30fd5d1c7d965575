#!/bin/bash
# Block devices and full filesystems take root to make, so the server runs in the guest for these.
set -euo pipefail
here=$(realpath "$(dirname "$0")")
# shellcheck source=tests/guest/guest.sh
source "$here/../guest/guest.sh"
scratch_enter

truncate -s 64M mounted device
mkfs.fat -F 32 mounted >/dev/null
nbdkit_start mounted file mounted
nbdkit_start device --filter=log file device logfile=requests
guest_start mounted device
guest "FATFTL_PLUGIN=$FATFTL_PLUGIN $here/as-root.sh"
guest_stop
server_stop device

# The guest's kernel passed every write on in whole pages of 16 KiB.
writes=$(sed -n 's/.* Write .*offset=\(0x[0-9a-f]*\) count=\(0x[0-9a-f]*\).*/\1 \2/p' requests)
[[ -n $writes ]] || fail "the device saw no write"
while read -r offset count; do
    (((offset | count) % 16384 == 0)) || fail "a page was split: $count bytes at $offset"
done <<<"$writes"

server_start volume device
qemu-io -f raw -c 'read -q -P 7 0 5M' "$(server_uri volume)"
server_stop volume
