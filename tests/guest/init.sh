#!/bin/busybox sh
# shellcheck shell=dash
# The guest's first process: puts the host's files in place, then becomes the agent.
set -e
/bin/busybox --install -s /bin

for module in /modules/*.ko; do
    insmod "$module"
done

mkdir /host /changes /new /shared
options=trans=virtio,version=9p2000.L,msize=512000
mount -t 9p -o "$options,ro,cache=loose" host /host
mount -t 9p -o "$options" shared /shared
mount -t tmpfs tmpfs /changes
mkdir /changes/upper /changes/work
mount -t overlay -o lowerdir=/host,upperdir=/changes/upper,workdir=/changes/work overlay /new
mount -t proc proc /new/proc
mount -t sysfs sysfs /new/sys
mount -t devtmpfs devtmpfs /new/dev
ln -s /proc/self/fd /new/dev/fd

{ read -r shared && read -r kernel; } </shared/guest.d/paths
mkdir -p "/new$shared" /new/usr/lib/modules
mount --move /shared "/new$shared"
mount --bind "/new$kernel/modules" /new/usr/lib/modules
stty -F /new/dev/ttyS1 raw -echo clocal
cp /agent /new/agent
exec switch_root /new /agent "$shared"
