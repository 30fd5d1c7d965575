#!/bin/bash
# Bad input stops the server at start, names the cause and changes nothing on disk.
set -euo pipefail
# shellcheck source=tests/nbd/server.sh
source "$(dirname "$0")/server.sh"
scratch_enter
mkdir media

snapshot() {
    find media -type f -exec cksum {} + | sort
}

# refused MESSAGE PARAMETER...
refused() {
    local before status=0
    before=$(snapshot)
    rm -f refused.log
    server_start refused "${@:2}" || status=$?
    ((status == 1)) || fail "${*:2}: status $status instead of a refusal"
    grep -qF -- "$1" refused.log || fail "${*:2}: the message lacks '$1'"
    [[ $(snapshot) == "$before" ]] || fail "${*:2}: the refusal changed a file"
}

new=(media/new size=8M)
small=(size=8M nvram-size=2M erase-size=64K)

refused 'card= is missing' size=8M
refused 'media/new: does not exist' media/new
refused 'colour=red: is not a parameter' "${new[@]}" colour=red
refused 'size=9M: is given twice' "${new[@]}" size=9M
refused 'size=big: is not a size' media/new size=big
refused 'size=1000: is not a whole number of sectors' media/new size=1000
refused 'size=99999999T: is too large' media/new size=99999999T
refused 'nvram=: has no value' "${new[@]}" nvram=
refused 'nvram-size=1M: is too small' "${new[@]}" nvram-size=1M
refused 'media/no/nvram: cannot be opened' "${new[@]}" nvram=media/no/nvram
refused 'page-size=3K: is not a page size' "${new[@]}" page-size=3K
refused 'erase-size=1G: is not an erase size' "${new[@]}" erase-size=1G
refused 'erase-size a multiple of it' "${new[@]}" page-size=16K erase-size=40K
refused 'open-units=0: is not a count' "${new[@]}" open-units=0
refused 'reclaim=never: is not a way' "${new[@]}" reclaim=never
refused 'recover=maybe: is not a way' "${new[@]}" recover=maybe
refused 'region=/b:50%: takes the regions over 100%' "${new[@]}" region=/a:60% region=/b:50%
refused 'media/no/stats' "${new[@]}" stats=media/no/stats

truncate -s 16M media/ext4
mkfs.ext4 -q media/ext4
refused 'media/ext4: holds an ext4' media/ext4
seq 300000 >media/noise
refused 'fatftl format --force media/noise' media/noise
refused 'stats=media/noise: is something other than' "${new[@]}" stats=media/noise
truncate -s 100K media/tiny
refused 'media/tiny' media/tiny

nbdkit_start remote memory 64M
refused 'its NVRAM has no default place' "$(server_uri remote)" flush=nvram
server_stop remote

server_start other media/other "${small[@]}"
server_stop other
refused 'media/other' media/other size=9M
refused 'media/other: is in use' media/other nvram=media/other
qemu_nbd_start qemu -f raw media/other
refused 'media/other: is in use' media/other
server_stop qemu

server_start busy media/busy "${small[@]}"
qemu-io -f raw -c 'write -q -P 7 0 4k' "$(server_uri busy)"
# Stopped, so that its housekeeping does not change the files under the comparison.
server_freeze busy
refused 'media/busy: is in use' media/busy
refused 'media/busy.nvram: is in use' "${new[@]}" nvram=media/busy.nvram
server_kill busy
refused 'media/busy.nvram' media/other nvram=media/busy.nvram
refused 'media/busy.nvram' "${new[@]}" nvram=media/busy.nvram

# Once its changes are saved, the same NVRAM may serve another card.
server_start busy media/busy
qemu-io -f raw -c 'read -q -P 7 0 4k' "$(server_uri busy)"
server_stop busy
server_start other media/other nvram=media/busy.nvram
qemu-io -f raw -c 'read -q -P 0 0 8M' "$(server_uri other)"
server_stop other
