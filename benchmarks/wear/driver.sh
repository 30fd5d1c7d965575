# shellcheck shell=bash
# Experiments under the stock vfat driver, for run.sh. Each card is a file behind nbdkit's log filter.
# A second log, above fatftl, holds what the driver sent: that is what a plain card would have got,
# and it is replayed into qcow2.

# shellcheck source=../../tests/guest/guest.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../tests/guest/guest.sh"

SCORE=$FATFTL_BUILD/benchmarks/wear/score
# Five fills are one command in the guest.
: "${GUEST_TIMEOUT_SECONDS:=7200}"

# logged_card NAME BYTES: serves NAME.img, and logs its requests to NAME.requests.
logged_card() {
    truncate -s "$2" "$1.img"
    nbdkit_start "$1" --filter=log file "$1.img" "logfile=$1.requests" logappend=true
}

# logged_volume BYTES PARAMETER...: serves `volume` with fatftl on `card`, and logs both.
logged_volume() {
    logged_card card $((($1 * 103 / 100 / 2 ** 22 + 1) * 2 ** 22 + 2 ** 27))
    nbdkit_start volume --filter=log fatftl "card=$(server_uri card)" nvram=nvram "size=$1" \
        logfile=volume.requests logappend=true "${@:2}"
}

# score SERVER OPTION...
score() {
    "$SCORE" "${@:2}" "$(server_uri "$1")" <"$1.requests"
}

# qcow2_score BYTES OPTION...: sends what the driver sent to a qcow2 image on a logged card.
qcow2_score() {
    qemu-img create -q -f qcow2 qcow2.img "$1"
    logged_card qcow2 $(($1 * 103 / 100 / 2 ** 22 * 2 ** 22))
    awk '$4 == "Write" { print "write -q", substr($6, 8), substr($7, 7) }
         $4 == "Flush" { print "flush" }' volume.requests |
        qemu-io -f qcow2 -t writeback "$(server_uri qcow2)" >/dev/null
    score qcow2 "${@:2}"
}

# Starts the guest on dm-writecache, with a logged card as its origin and BYTES of cache.
# writecache_start CARD_BYTES BYTES
writecache_start() {
    logged_card card "$1"
    nbdkit_start cache memory "$2"
    guest_start card cache
    guest "modprobe dm-writecache
           dmsetup create --noudevsync cached --table '0 $(($1 / 512)) writecache s /dev/vda /dev/vdb 4096 0'
           dmsetup mknodes"
}

writecache_drain() {
    guest 'dmsetup message cached 0 flush'
}

# mount_new DEVICE MKFS_OPTION...
mount_new() {
    guest "mkfs.fat -F 32 ${*:2} $1 >/dev/null; mount -t vfat $1 /mnt"
}

# Sets `load`, to score a recording by, from its ledger.
read_load() {
    read -ra load < <(awk '$1 == "close" { bytes += $3; clips++ }
                           END { printf "--footage %.0f --clips %d\n", bytes, clips }' ledger)
}

# record CAMERAS: Table I at half its file sizes, five times the card.
record() {
    guest "$RECORDER --mix --streams $1 --clip-size 37M --sync-size 1850K --keep 3768M \
               --bytes ${WEAR_FOOTAGE:-20G} /mnt >ledger; umount /mnt"
    read_load
}

# driver_cameras RESULT CAMERAS PARAMETER...
driver_cameras() {
    logged_volume $((4 << 30)) "${@:3}"
    guest_start volume
    mount_new /dev/vda -s 64
    record "$2"
    guest_stop
    score volume "${load[@]}" >"$1.plain"
    server_stop volume
    score card "${load[@]}" >"$1.fatftl"
    server_stop card
    rm card.img
    qcow2_score $((4 << 30)) "${load[@]:0:2}" >"$1.qcow2"
}

# writecache_cameras RESULT CAMERAS
writecache_cameras() {
    writecache_start $((4 << 30)) 64M
    mount_new /dev/mapper/cached -S 4096 -s 8
    record "$2"
    writecache_drain
    guest_stop
    score card "${load[@]}" >"$1.dm-writecache"
}

# Copies a new database to the mounted card and waits for it to be placed.
sqlite_load() {
    sqlite3 shop.db <"$WEAR_SOURCE/shop.sql"
    guest 'cp shop.db /mnt; sync /mnt/shop.db; sleep 15'
}

sqlite_transact() {
    awk -v transactions=2000 -f "$WEAR_SOURCE/shop.awk" >transactions.sql
    guest 'sqlite3 -bail /mnt/shop.db <transactions.sql; umount /mnt'
}

# driver_sqlite RESULT SECTORS_IN_A_CLUSTER PARAMETER...
driver_sqlite() {
    logged_volume $((4 << 30)) nvram-size=16M "${@:3}"
    guest_start volume
    mount_new /dev/vda -s "$2"
    sqlite_load
    truncate -s 0 volume.requests card.requests
    sqlite_transact
    guest_stop
    score volume >"$1.plain"
    server_stop volume
    score card >"$1.fatftl"
    qcow2_score $((4 << 30)) >"$1.qcow2"
}

# writecache_sqlite RESULT
writecache_sqlite() {
    writecache_start $((4 << 30)) 16M
    mount_new /dev/mapper/cached -S 4096 -s 8
    sqlite_load
    writecache_drain
    truncate -s 0 card.requests
    sqlite_transact
    writecache_drain
    guest_stop
    score card >"$1.dm-writecache"
}
