#!/bin/bash
# Snapshots are copied off while four cameras record. One that is held while the card is written
# over twice fails its own reads, and no write.
# shellcheck source=board.sh
source "$(dirname "$0")/board.sh"
scratch_enter
CARD_MIB=${CARD_MIB:-256}

# owed_since LINES: the ledger, less the fsyncs that came after that many lines of it.
owed_since() {
    head -n "$(wc -l <ledger)" ledger | awk -v n="$1" 'NR <= n || /^(create|delete) /'
}

snapshot_mount() {
    local before
    before=$(wc -l <ledger)
    guest "fatftl mount --snapshot $CARD /media"
    owed_since "$before" >owed
}

synced_mib() {
    awk '$1 == "sync" { size[$2] = $3 } END { for (n in size) all += size[n]; print int(all / 2^20) }' ledger
}

board_insert "${CARD_MIB}M"
board_start
guest "$FORMAT --mbr $CARD"
expect_failure 'is neither mounted nor a gadget' "fatftl mount --snapshot $CARD /media"
guest "fatftl mount -o $OPTIONS $CARD /mnt"
recording_start /mnt --streams 4 --clip-size 3M --jitter 50 --sync-size 400K --folder-clips 5 \
    --keep 30M --rate 1M --bytes 12M

for ((round = 1; round <= ${SNAPSHOTS:=1}; round++)); do
    await_syncs $((20 + RANDOM % 40))
    snapshot_mount
    syncs=$(count_events sync)
    guest "[[ ! -w /media ]]; fsck.\$(findmnt -no FSTYPE /media) -n \$(findmnt -no SOURCE /media) >fsck.log
        rsync -rt --delete /media/ archive; umount /media" || fail "the snapshot was not copied"
    (($(count_events sync) > syncs)) || fail "the cameras stood still"
    echo -n "snapshot $round: "
    "$VERIFIER" archive <owed || fail "the snapshot lacks what was fsynced"
done
echo -n "by the recipe: "
rm -r archive
before=$(wc -l <ledger)
guest "$(board_recipe 'Copy clips off while the camera records')"
owed_since "$before" | "$VERIFIER" archive || fail "the archive lacks what was fsynced"
guest "fatftl info --json $CARD; fatftl map $CARD" >live.out || fail "no account of a card in use"
recording_stop

snapshot_mount
from=$(synced_mib)
guest "$RECORDER --streams 4 --clip-size 8M --sync-size 2M --bytes $((2 * CARD_MIB))M /mnt >>ledger" || fail "a write failed"
expect_no_io_errors
echo "held through $(($(synced_mib) - from)) MiB on a card of $CARD_MIB"
expect_failure 'Input/output error' 'find /media -type f -exec cat {} + >/dev/null'

# The card can be stopped under a snapshot too.
guest 'fatftl umount /mnt; fatftl umount /media'
expect_nothing_left
expect_bare_card --exact
