# shellcheck shell=bash
# What the parts of `make bench` share. docs/speed.md gives the method and the settings.

here=$(realpath "$(dirname "${BASH_SOURCE[0]}")")
appender=$PWD/benchmarks/speed/appender
: "${BENCH_SECONDS:=2}" "${BENCH_ROUNDS:=3}" "${BENCH_DIR:=/var/tmp}"
export LC_ALL=C

# shellcheck source=tests/guest/guest.sh
source "$here/../../tests/guest/guest.sh"
TMPDIR=$BENCH_DIR scratch_enter
shm=$(mktemp -d /dev/shm/fatftl.XXXXXX)
trap 'scratch_leave rm -rf "$shm"' EXIT
[[ $(stat -f -c %T .) != tmpfs ]] || fail "$BENCH_DIR is on tmpfs; set BENCH_DIR to a directory on a disk"

# calc FORMAT EXPRESSION
calc() {
    awk "BEGIN { printf \"$1\\n\", ($2) }"
}

# The median of the numbers on standard input, then the lowest and the highest.
summarise() {
    sort -g | awk '{ n[NR] = $1 } END { print (n[int((NR + 1) / 2)] + n[int(NR / 2) + 1]) / 2, n[1], n[NR] }'
}

median() {
    summarise | cut -d ' ' -f 1
}

# column FILE NUMBER FORMAT: its median.
column() {
    calc "$3" "$(cut -d ' ' -f "$2" "$1" | median)"
}

# Round by round, since the machine's speed drifts: the median, the lowest and the highest.
ratios() {
    paste -d ' ' "$1" "$2" | awk '{ print $1 / $(NF / 2 + 1) }' | summarise
}

ratio_text() {
    ratios "$@" | awk '{ printf "%.2f (%.2f to %.2f)\n", $1, $2, $3 }'
}

# verdict CONDITION
verdict() {
    calc %s "($1) ? \"met\" : \"missed\""
}

row() {
    printf '| %s ' "$@"
    echo '|'
}

# table TITLE HEADING...
table() {
    printf '\n### %s\n\n' "$1"
    shift
    row "$@"
    row "${@/*/---}"
}

# seconds COMMAND...: runs it, and leaves its wall time in $elapsed.
seconds() {
    local start=$EPOCHREALTIME
    "$@"
    # shellcheck disable=SC2034 # for the caller
    elapsed=$(calc %f "$EPOCHREALTIME - $start")
}

cpu_seconds() {
    awk -v hz="$(getconf CLK_TCK)" '{ print ($14 + $15) / hz }' "/proc/$(server_pid "$1")/stat"
}

# The most that a server has had resident, in MiB, less what is resident of its NVRAM.
peak_mib() {
    local pid
    pid=$(server_pid "$1")
    awk '/^VmHWM/ { peak = $2 }
         /^[0-9a-f]+-/ { is_nvram = /nvram$/ }
         /^Rss:/ && is_nvram { nvram += $2 }
         END { printf "%.1f\n", (peak - nvram) / 1024 }' "/proc/$pid/status" "/proc/$pid/smaps"
}

# await_idle SERVER: a start goes on after its first answer, to publish the card view.
await_idle() {
    local before=-1
    until (($(calc %d "$(cpu_seconds "$1") - ($before) < 0.03"))); do
        before=$(cpu_seconds "$1")
        sleep 1
    done
}

# fio_job SERVER JOB RANGE [OPTION]...: runs a section of jobs.fio, and leaves fio.json.
fio_job() {
    URI=$(server_uri "$1") RANGE=$3 fio "${@:4}" --output-format=json --output=fio.json \
        --section="$2" "$here/jobs.fio" >>fio.log
}

# format_fat32 SERVER [MKFS_OPTION]...: for an export that is still all zeros.
format_fat32() {
    truncate -s "$(nbdinfo --size "$(server_uri "$1")")" fat32
    mkfs.fat -F 32 "${@:2}" fat32 >/dev/null
    nbdcopy --destination-is-zero --flush fat32 "$(server_uri "$1")"
    rm fat32
}

# record SERVER ARGUMENT...: see appender.c.
record() {
    "$appender" "$(server_uri "$1")" "${@:2}"
}

start_and_read() {
    server_start "$@"
    qemu-io -r -f raw -c 'read -q 0 4k' "$(server_uri "$1")"
}

# time_restart SERVER PARAMETER...: kills it, and leaves in $elapsed the time to its first read.
time_restart() {
    server_kill "$1"
    seconds start_and_read "$@"
}
