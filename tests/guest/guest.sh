# shellcheck shell=bash
# A guest that runs Debian's stock kernel, and so its vfat driver, on NBD servers of the host.
# It needs neither root nor KVM. Run `make guest` once, then source this from the top of the build
# tree (or set FATFTL_BUILD to it). It brings in tests/nbd/server.sh.
#
#   scratch_enter
#   server_start vol card.img size=1G      # or: nbdkit_start vol file disk.img
#   guest_start vol                        # the servers named become /dev/vda, /dev/vdb, ...
#   guest 'mkfs.fat -F 32 /dev/vda; mount -t vfat /dev/vda /mnt'
#   guest "$RECORDER --bytes 200M /mnt >>ledger"     # options: top of recorder.c
#   guest "$VERIFIER --exact /mnt <ledger; umount /mnt"
#   guest_stop                             # before server_stop; or see guest_stop_server
#
# The guest sees the host's files at their usual paths, so the host's programs run in it, emulated
# and some ten times slower. What it writes stays in its own memory, except in the directory that
# was current at guest_start: that is shared, and commands run there. modprobe works (nbd,
# dm-writecache, loop, ext4). The kernel's messages go to guest.log.
#
# The guest outlives its servers, which saves a boot for each kill: its requests fail until
# guest_reconnect. Settings, read by guest_start:
#   GUEST_RECONNECT_SECONDS  instead, hold requests this long for the server to come back (0)
#   GUEST_MEMORY             (512M)
#   GUEST_HARDWARE           an array of further arguments for QEMU
#   GUEST_BOOT               lines of bash for the first process, which may become another init
#   GUEST_TIMEOUT_SECONDS    a command that takes longer is taken to hang (1200)

FATFTL_BUILD=${FATFTL_BUILD:-$PWD}
export FATFTL_PLUGIN=${FATFTL_PLUGIN:-$FATFTL_BUILD/.libs/nbdkit-fatftl-plugin.so}
export RECORDER=$FATFTL_BUILD/tests/guest/recorder VERIFIER=$FATFTL_BUILD/tests/guest/verifier
# shellcheck source=../nbd/server.sh
source "$(dirname "${BASH_SOURCE[0]}")/../nbd/server.sh"

# Hardening and accounting are dear to emulate, and no test needs them.
GUEST_ECONOMIES=(mitigations=off init_on_alloc=0 rodata=off hardened_usercopy=off norandmaps
    randomize_kstack_offset=off lsm=capability audit=0 cryptomgr.notests cgroup_disable=memory psi=0)

# guest_start SERVER...
guest_start() {
    local kernel=$FATFTL_BUILD/tests/guest/kernel name disks=()
    [[ -f $kernel/vmlinux ]] || fail "$kernel: no guest kernel; run make guest"
    for name; do
        disks+=(-drive "if=virtio,format=raw,cache=none,discard=unmap,werror=report,file.driver=nbd,\
file.server.type=unix,file.server.path=${server_stems[$name]}.sock,\
file.reconnect-delay=${GUEST_RECONNECT_SECONDS:-0}")
    done

    guest_control=$PWD/guest.d
    rm -rf "$guest_control"
    mkdir "$guest_control"
    printf '%s\n' "$PWD" "$(realpath "$kernel")" >"$guest_control/paths"
    echo "${GUEST_BOOT:-}" >"$guest_control/boot"
    mkfifo "$guest_control"/line.{in,out}
    exec {guest_requests}<>"$guest_control/line.in" {guest_answers}<>"$guest_control/line.out"

    daemon_start guest qemu-system-x86_64 -pidfile guest.pid -accel tcg -m "${GUEST_MEMORY:-512M}" \
        -nodefaults -display none -no-reboot -kernel "$kernel/vmlinux" -initrd "$kernel/initramfs" \
        -append "console=ttyS0 quiet panic=-1 no_timer_check ${GUEST_ECONOMIES[*]}" \
        -serial stdio -serial "pipe:$guest_control/line" "${disks[@]}" "${GUEST_HARDWARE[@]}" \
        -virtfs local,mount_tag=host,path=/,readonly=on,security_model=none,multidevs=remap \
        -virtfs "local,mount_tag=shared,path=$PWD,security_model=none" ||
        fail "QEMU did not start"
    guest_await_answer
}

# It polls, because a `read` that times out can lose what it has just read.
guest_await_answer() {
    local deadline=$((SECONDS + ${GUEST_TIMEOUT_SECONDS:-1200})) answer
    while guest_is_busy; do
        kill -0 "${server_pids[guest]}" 2>/dev/null || fail "the guest died"
        ((SECONDS < deadline)) || fail "the guest hangs"
        sleep 0.05
    done
    read -r -u "$guest_answers" answer
    return "$answer"
}

# guest COMMAND...: runs a line of bash in the guest, under `set -e -o pipefail`. As with ssh, the
# words are joined by spaces. Gives its output once it has ended, and returns its status.
guest() {
    guest_spawn "$@"
    guest_wait
}

# The two halves of `guest`, for a host that acts meanwhile. One command runs at a time.
guest_spawn() {
    echo "$*" >"$guest_control/command"
    echo >&"$guest_requests"
}

guest_wait() {
    local status=0
    guest_await_answer || status=$?
    cat "$guest_control/stdout"
    cat "$guest_control/stderr" >&2
    return "$status"
}

# Whether the command from guest_spawn is still running.
guest_is_busy() {
    ! read -r -t 0 -u "$guest_answers"
}

# guest_stop_server SERVER DEVICE: a clean stop, for a server that the guest is connected to but has
# unmounted. server_stop would wait for ever: nbdkit's threads see the signal only after a request.
guest_stop_server() {
    kill -TERM "$(server_pid "$1")"
    while kill -0 "$(server_pid "$1")" 2>/dev/null; do
        guest "dd if=$2 of=/dev/null iflag=direct conv=noerror,sync count=20 2>/dev/null || true"
    done
    server_wait "$1" || fail "server $1 exited with status $? when asked to stop"
}

# guest_reconnect DEVICE: waits until the guest reaches a restarted server. Unmount the device
# before the restart, or what the guest had cached is written to the new server.
guest_reconnect() {
    guest "until dd if=$1 of=/dev/null iflag=direct count=1 2>/dev/null; do sleep 0.05; done"
    # The first sync still reports the writes that failed before.
    guest "sync $1 2>/dev/null || true"
}

# Pulls the plug: nothing is unmounted or synced.
guest_stop() {
    server_kill guest || fail "the guest had died"
    exec {guest_requests}>&- {guest_answers}<&-
}
