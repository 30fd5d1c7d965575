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
nbdkit_start device file device
guest_start mounted device
guest "FATFTL_PLUGIN=$FATFTL_PLUGIN $here/as-root.sh"
guest_stop
server_stop device

server_start volume device
qemu-io -f raw -c 'read -q -P 7 0 5M' "$(server_uri volume)"
server_stop volume
