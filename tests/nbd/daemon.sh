#!/bin/bash
# As a daemon, after nbdkit has forked and left the directory: locks, threads and stats= still work.
set -euo pipefail
# shellcheck source=tests/nbd/server.sh
source "$(dirname "$0")/server.sh"
scratch_enter
uri=$(server_uri volume)

eventually() {
    for _ in {1..600}; do
        "$@" && return
        sleep 0.1
    done
    fail "never true: $*"
}

stats_count_the_write() {
    jq -e '.writes.client_bytes == 8388608' stats.json >/dev/null
}

"$NBDKIT" -U volume.sock -P volume.pid fatftl a b size=16M nvram-size=2M stats=stats.json
eventually test -s volume.pid
server_pids[volume]=$(<volume.pid)
if flock --nonblock a true || flock --nonblock a.nvram true; then
    fail "a lock was lost in the fork"
fi
qemu-io -f raw -c 'write -q -P 5 0 8M' "$uri"
eventually stats_count_the_write
kill "$(server_pid volume)"
flock a true
unset 'server_pids[volume]'

rm a.nvram
server_start volume b a
qemu-io -f raw -c 'read -q -P 5 0 8M' "$uri"
server_stop volume
