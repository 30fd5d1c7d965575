# shellcheck shell=bash
# Servers for shell tests. Source this from the top of the build tree, or set FATFTL_PLUGIN.
#
#   scratch_enter                    # a temporary directory; on exit it goes, and so do the servers
#   server_start vol card.img size=64M
#   qemu-io -f raw -c 'write 0 4k' "$(server_uri vol)"
#   server_kill vol                  # or server_stop, which fails unless the stop is clean
#
# A server called NAME listens on NAME.sock and appends its messages to NAME.log, in the directory
# that was current when it started.

export FATFTL_PLUGIN=${FATFTL_PLUGIN:-$PWD/.libs/nbdkit-fatftl-plugin.so}
NBDKIT=$(realpath "$(dirname "${BASH_SOURCE[0]}")/nbdkit.sh")
PATH=$PATH:/usr/sbin:/sbin
declare -gA server_pids=() server_stems=()

fail() {
    echo "FAIL: $*" >&2
    exit 1
}

scratch_enter() {
    scratch=$(mktemp -d "${TMPDIR:-/tmp}/fatftl.XXXXXX")
    trap scratch_leave EXIT
    trap 'exit 130' INT TERM
    cd "$scratch" || exit
}

# scratch_leave [COMMAND...]: the command runs once the servers have gone.
scratch_leave() {
    local status=$? name stage
    for name in "${!server_pids[@]}"; do
        stage=$(server_stage "$name" 2>/dev/null) || true
        server_kill "$name" || true
        rm -f "$stage"
    done
    if ((status != 0)); then
        find "$scratch" -name '*.log' -exec tail -v -n 40 {} + >&2
    fi
    "$@"
    rm -rf "$scratch"
}

server_uri() {
    echo "nbd+unix:///?socket=${server_stems[$1]:-$PWD/$1}.sock"
}

server_pid() {
    echo "${server_pids[$1]}"
}

# daemon_start NAME COMMAND...: runs a server that writes NAME.pid once it listens.
# Returns the server's status if it exits instead.
daemon_start() {
    local name=$1
    shift
    rm -f "$name.sock" "$name.pid"
    "$@" >>"$name.log" 2>&1 &
    server_pids[$name]=$!
    server_stems[$name]=$PWD/$name
    until [[ -s $name.pid ]]; do
        if ! kill -0 "${server_pids[$name]}" 2>/dev/null; then
            server_wait "$name" || return
            fail "server $name exited with status 0 before it was ready"
        fi
        sleep 0.01
    done
}

# nbdkit_start NAME ARGUMENT...: any plugin and filters. The word `fatftl` is the plugin just built.
nbdkit_start() {
    daemon_start "$1" "$NBDKIT" --exit-with-parent -U "$PWD/$1.sock" -P "$PWD/$1.pid" "${@:2}"
}

# server_start NAME PARAMETER...: the start writes to the card before it answers a client.
server_start() {
    nbdkit_start "$1" fatftl "${@:2}" || return
    nbdinfo --size "$(server_uri "$1")" >/dev/null 2>&1 || server_wait "$1"
}

# qemu_nbd_start NAME ARGUMENT...
qemu_nbd_start() {
    daemon_start "$1" qemu-nbd --persistent --socket "$PWD/$1.sock" --pid-file "$PWD/$1.pid" "${@:2}"
}

# Returns the server's exit status once it has ended.
server_wait() {
    local pid=${server_pids[$1]}
    unset "server_pids[$1]"
    wait "$pid" 2>/dev/null
}

# Fails unless the server exits with status 0, so a crash while stopping is seen.
server_stop() {
    kill -TERM "${server_pids[$1]}"
    server_wait "$1" || fail "server $1 exited with status $? when asked to stop"
}

# Returns non-zero if the server had already died of something else.
server_kill() {
    local status=0
    kill -KILL "${server_pids[$1]}" 2>/dev/null || true
    server_wait "$1" || status=$?
    ((status == 137))
}

# SIGSTOP reaches one thread first, and the others run on until that one has had the processor.
server_freeze() {
    kill -STOP "${server_pids[$1]}"
    while grep -qs '^State:[[:space:]]*[RSD]' "/proc/${server_pids[$1]}"/task/*/status; do
        sleep 0.01
    done
}

# The path of the stage in shared memory that a server with flush=card has open.
server_stage() {
    find "/proc/${server_pids[$1]}/fd" -lname '/dev/shm/*.stage' -printf '%l\n' 2>/dev/null |
        head -n 1 || true
}
