#!/bin/bash
# The README's lines, with fatftl mount and with plain nbdkit, run where there is an nbd driver.
readme=$(realpath "$(dirname "$0")/../../README.md")
# shellcheck source=judge.sh
source "$(dirname "$0")/judge.sh"
scratch_enter

awk '/^```/ { inside = wanted && !inside; wanted = inside; next }
     inside
     /^<!-- tests\/guest\/readme-lines/ { wanted = 1 }' "$readme" >lines
for command in 'fatftl mount' nbdkit nbd-client mkfs.fat mount; do
    grep -q "^$command " lines || fail "the README has no $command line"
done

truncate -s 1G home.img
mkfs.ext4 -q home.img
nbdkit_start home file home.img
guest_start home
guest "cp $FATFTL_PLUGIN $(pkg-config --variable=plugindir nbdkit); cp $FATFTL_BUILD/fatftl /usr/bin
    mount /dev/vda /root"
guest "cd /root; bash -ex $PWD/lines"
for card in /root/{card,other}.img; do
    guest "fsck.fat -n $card; mtype -i $card ::os-release | cmp - /etc/os-release" ||
        fail "$card: the bare card does not hold the file"
done
