#!/bin/bash
# The README's plain nbdkit, nbd-client, mkfs.fat and mount lines, run where there is an nbd driver.
readme=$(realpath "$(dirname "$0")/../../README.md")
# shellcheck source=judge.sh
source "$(dirname "$0")/judge.sh"
scratch_enter

awk '/^```/ { inside = wanted && !inside; wanted = inside; next }
     inside
     /^<!-- tests\/guest\/readme-lines/ { wanted = 1 }' "$readme" >lines
for command in nbdkit nbd-client mkfs.fat mount; do
    grep -q "^$command " lines || fail "the README has no $command line"
done

truncate -s 1G home.img
mkfs.ext4 -q home.img
nbdkit_start home file home.img
guest_start home
guest "cp $FATFTL_PLUGIN $(pkg-config --variable=plugindir nbdkit); mount /dev/vda /root"
guest "cd /root; bash -ex $PWD/lines"
guest 'fsck.fat -n /root/card.img; mtype -i /root/card.img ::os-release | cmp - /etc/os-release' ||
    fail "the bare card does not hold the file"
