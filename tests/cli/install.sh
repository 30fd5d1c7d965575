#!/bin/bash
# install.sh DEB: once installed, from the package or from a git clone of this source, fatftl serves
# a recording under the stock vfat driver. Both installs happen in the guest, whose changes to the
# host's files stay in its memory, so this needs no root and leaves nothing behind.
# shellcheck source=lib.sh
source "$(dirname "$0")/lib.sh"
# shellcheck source=../guest/guest.sh
source "$SOURCE_TOP/tests/guest/guest.sh"
package=$(realpath "$1")

is_absent() {
    guest '! nbdkit fatftl --version && ! type fatftl' 2>/dev/null || fail "fatftl is installed"
}

serves_a_recording() {
    guest "cd \$(mktemp -d)
        test -f \"\$(man -w fatftl)\"
        test -f \"\$(man -w nbdkit-fatftl-plugin)\"
        nbdkit -U socket -P pid fatftl card.img size=4G
        nbd-client -unix socket /dev/nbd0
        mkfs.fat -F 32 -s 64 /dev/nbd0
        mount -t vfat /dev/nbd0 /mnt
        $RECORDER --streams 2 --clip-size 20M --bytes 120M /mnt >ledger
        umount /mnt
        mount -t vfat /dev/nbd0 /mnt
        $VERIFIER --exact /mnt <ledger
        umount /mnt
        nbd-client -d /dev/nbd0
        kill \$(cat pid)
        flock card.img true
        fatftl info card.img
        fatftl check card.img
        fsck.fat -n card.img
        mount -t vfat -o loop,ro card.img /mnt
        $VERIFIER --exact /mnt <ledger
        umount /mnt
        rm -r \$PWD"
}

scratch_enter
git clone --quiet "file://$SOURCE_TOP" clone
(cd clone && autoreconf --install && ./configure && make) >build.log 2>&1
GUEST_MEMORY=1G guest_start
guest 'modprobe --all nbd loop'

echo "From the package"
is_absent
guest "dpkg --no-triggers --path-include='*' --install $package"
serves_a_recording
guest 'dpkg --no-triggers --purge fatftl'

echo "From a clone"
is_absent
guest 'make --silent -C clone install'
mv clone moved
serves_a_recording
mv moved clone
guest 'make --silent -C clone uninstall'
is_absent
guest_stop
