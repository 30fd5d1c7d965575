# shellcheck shell=bash disable=SC2034 # its variables are for the tests, and for guest.sh
# A whole appliance in QEMU: the guest of tests/guest/guest.sh with 512 MB, an SD slot, fatftl
# installed, and a root that is read-only but for /run and /dev/shm. Server, driver and recorder all
# run inside. The current directory is shared with it, for the ledger and the like.
#
#   scratch_enter
#   board_insert 1G                        # a blank card.img, which the board has as $CARD
#   board_start
#   guest "fatftl format --fat32 $CARD; fatftl mount $CARD /mnt"
#   guest_stop                             # pulls the plug
#
# Settings:
#   FILESYSTEM   vfat or exfat, for the tests that use $FORMAT (vfat)
#   NVRAM        none, shm, or nvdimm for an emulated one that outlives the board (none)
#   DEB          a package to install, in place of the files of the build tree
#   BOARD_SETUP  lines of bash to run while the root can still be written
#   BOARD_INIT   systemd, to have it as the first process

SOURCE_TOP=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")
# shellcheck source=../guest/judge.sh
source "$SOURCE_TOP/tests/guest/judge.sh"
# shellcheck source=../cli/recipes.sh
source "$SOURCE_TOP/tests/cli/recipes.sh"
FORMAT="fatftl format --${FILESYSTEM/vfat/fat32}"
CARD=/dev/mmcblk0 NVRAM=${NVRAM:-none}
DEB=${DEB:+$(realpath "$DEB")}
# Words for -o.
case $NVRAM in
none) OPTIONS=rw ;;
shm) OPTIONS=nvram=/dev/shm/nvram ;;
nvdimm) OPTIONS=nvram=/dev/dax0.0 ;;
*) fail "NVRAM=$NVRAM: give none, shm or nvdimm" ;;
esac

# board_insert SIZE: a power of two.
board_insert() {
    rm -f card.img
    truncate -s "$1" card.img
    : >ledger
}

board_start() {
    GUEST_HARDWARE=(-device sdhci-pci -device 'sd-card,drive=card'
        -drive 'id=card,if=none,format=raw,file=card.img,cache=unsafe')
    local memory=512M
    if [[ $NVRAM == nvdimm ]]; then
        memory+=,slots=1,maxmem=1G
        GUEST_HARDWARE+=(-machine nvdimm=on -device 'nvdimm,memdev=nvram'
            -object 'memory-backend-file,id=nvram,share=on,mem-path=nvdimm.img,size=128M')
    fi
    GUEST_BOOT="$(declare -p CARD NVRAM DEB FATFTL_BUILD FATFTL_PLUGIN SOURCE_TOP)
        BOARD_INIT=${BOARD_INIT:-} BOARD_SETUP=$(printf %q "${BOARD_SETUP:-}")
        PLUGIN_DIRECTORY=$(pkg-config --variable=plugindir nbdkit)
        source $SOURCE_TOP/tests/board/boot.sh"
    GUEST_MEMORY=$memory guest_start
}

# board_recipe TITLE: its commands, for a board whose only card is the one to record on.
board_recipe() {
    recipe "$1" | sed s/mmcblk1/mmcblk0/g
}

# The process of the one server on the board. In the guest: kill -KILL $SERVER
# shellcheck disable=SC2016
SERVER='$(pidof nbdkit)'

# kill_servers COUNT: each at a random moment of a recording that is running in the background.
kill_servers() {
    local round
    for ((round = 0; round < $1; round++)); do
        await_syncs $((1 + RANDOM % 6))
        guest "sleep 0.$((RANDOM % 10)); kill -KILL $SERVER"
    done
    await_syncs 2
}

# recording_start DIR RECORDER_OPTION...: records in the background until recording_stop.
recording_start() {
    rm -f enough recorder.status
    guest "(set +e; until [[ -e enough ]]; do $RECORDER ${*:2} $1 >>ledger || break; done
        [[ -e enough ]] && [[ ! -s recorder.log ]]; echo \$? >recorder.status
        ) >recorder.log 2>&1 &"
}

recording_stop() {
    touch enough
    guest 'until [[ -s recorder.status ]]; do sleep 0.2; done'
    [[ $(<recorder.status) == 0 ]] || fail "the recorder met an error"
}

await_syncs() {
    local goal=$(($(count_events sync) + $1)) deadline=$((SECONDS + 600))
    until (($(count_events sync) >= goal)); do
        [[ ! -e recorder.status ]] || fail "the recorder stopped by itself"
        ((SECONDS < deadline)) || fail "the recorder hangs"
        sleep 0.05
    done
}

expect_no_io_errors() {
    guest dmesg >dmesg.out
    if grep -E 'I/O error|FAT-fs.*(error|failed)|blocked for more than' dmesg.out; then
        fail "the kernel met an error"
    fi
}

# No process, NBD device, mount, gadget or folder of fatftl's is left on the board.
expect_nothing_left() {
    guest 'for _ in {1..50}; do pidof -q fatftl mount.fatftl || break; sleep 0.1; done
        pidof nbdkit fatftl mount.fatftl || true; grep nbd /proc/mounts || true; shopt -s nullglob
        echo /sys/block/nbd*/pid /run/fatftl/* /sys/kernel/config/usb_gadget/*' >left.out
    [[ -z $(<left.out) ]] || fail "left behind: $(<left.out)"
}

# expect_failure PATTERN COMMAND: it fails in the guest, and says so.
expect_failure() {
    if guest "$2" >failure.out 2>&1; then
        fail "$2: succeeded"
    fi
    grep -Eq -e "$1" failure.out || fail "$2: no '$1' in: $(<failure.out)"
}

# expect_bare_card [--exact]: as a PC would find it, judged by fsck and the stock driver.
expect_bare_card() {
    guest "blockdev --flushbufs $CARD; blockdev --rereadpt $CARD
        node=$CARD; [[ ! -e ${CARD}p1 ]] || node=${CARD}p1
        type=\$(blkid -p -o value -s TYPE \$node)
        fsck.\$type -n \$node >fsck.log; mount -i -t \$type -o ro \$node /media
        $VERIFIER ${1:+--exact-card} /media <ledger; umount /media" ||
        fail "the bare card does not hold what was recorded"
}

# Mounts the gadget's drive on /mnt, from the other end of the cable.
camera_mount() {
    guest "modprobe --all usb-storage sd_mod
        until [[ -e /dev/sda1 ]] && blkid -p /dev/sda1 >/dev/null; do sleep 0.2; done
        mount -i -o dirsync /dev/sda1 /mnt"
}
