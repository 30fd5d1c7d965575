#!/bin/bash
# With recover=exact, a client that reconnects while mounted sees no error and loses nothing.
# shellcheck source=judge.sh
source "$(dirname "$0")/judge.sh"
scratch_enter

volume_create 160M nvram-size=8M recover=exact
GUEST_RECONNECT_SECONDS=120 guest_start vol
make_filesystem /dev/vda 2
guest "mount -t $FILESYSTEM /dev/vda /mnt"
guest_spawn "until [[ -e enough ]]; do $RECORDER --streams 2 --clip-size 3M --jitter 50" \
    '--sync-size 700K --folder-clips 5 --keep 40M --bytes 30M /mnt >>ledger; done; umount /mnt'

for ((round = 0; round < ${KILLS:-3}; round++)); do
    await_random_moment 40
    server_kill vol || fail "the server had died before the kill"
    volume_start recover=exact
done
await_random_moment 10
touch enough
guest_wait || fail "the recorder met an error"
guest dmesg >dmesg.out
if grep -E 'I/O error|FAT-fs.*(error|failed)' dmesg.out; then
    fail "the kernel met an error"
fi

copy_volume volume.img
echo -n "after $round kills: "
expect_clips volume.img --exact
guest_stop
server_stop vol
expect_clips card.img --exact
