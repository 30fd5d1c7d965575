#!/bin/bash
# The Ceph recipe, run as written on a cluster of one monitor and one OSD. They listen on the loopback
# address, keep the objects in memory, and have all their files in the scratch directory.
# shellcheck source=examples-lib.sh
source "$(dirname "$0")/examples-lib.sh"
type ceph-mon ceph-osd rbd >/dev/null ||
    fail "install ceph-mon, ceph-osd, ceph-common and qemu-block-extra"
scratch_enter
export CEPH_CONF=$PWD/ceph.conf
cluster=$(</proc/sys/kernel/random/uuid)
address=v2:127.0.0.1:${CEPH_PORT:-33300}

cat >ceph.conf <<END
[global]
fsid = $cluster
mon host = $address
public addr = 127.0.0.1
cluster addr = 127.0.0.1
ms bind msgr1 = false
auth cluster required = none
auth service required = none
auth client required = none
run dir = $PWD
crash dir = $PWD
keyring = $PWD/keyring
log file = /dev/null
mon cluster log file = /dev/null
mon data = $PWD/mon
mon data avail crit = 0
osd data = $PWD/osd
osd objectstore = memstore
memstore device bytes = 1G
osd pool default size = 1
osd pool default pg num = 1
osd pool default pg autoscale mode = off
osd crush chooseleaf type = 0
END

start_cluster() {
    mkdir mon osd
    monmaptool --create --fsid "$cluster" --addv a "[$address]" monmap
    ceph-mon --id a --mkfs --monmap monmap
    # shellcheck disable=SC2016 # for that shell to expand
    daemon_start mon sh -c 'echo $$ >mon.pid; exec ceph-mon --id a -d --public-addrv "$0"' "[$address]"
    ceph --connect-timeout 300 osd new "$cluster"
    ceph-osd --id 0 --mkfs --osd-uuid "$cluster"
    daemon_start osd sh -c 'echo $$ >osd.pid; exec ceph-osd --id 0 -d'
    ceph osd pool create recorders
    timeout 600 rbd pool init recorders
}

start_cluster >cluster.log 2>&1
recipe 'Keep the card in Ceph' | write_script example.sh
bash example.sh >output 2>example.log || {
    xargs kill <qemu-nbd.pid || true
    fail "the recipe failed"
}

# Ceph's own copy of the image is a plain card that has the file.
rbd export --no-progress recorders/card card.img
fsck.fat -n card.img
[[ $(mtype -i card.img ::/hello.txt) == hello ]] || fail "the file is not in the image"
