#!/bin/bash
# After a clean stop, mtools and the stock driver find on the bare card what is on the volume.
# shellcheck source=judge.sh
source "$(dirname "$0")/judge.sh"
scratch_enter

# Runs in the guest.
make_odd_files() {
    mkdir -p 'Überwachung/日本語のフォルダ' deep/a/b/c/d/e/f/g many
    echo long >"$(printf 'a long name %.0s' {1..20})end.txt"
    echo greek >'Überwachung/日本語のフォルダ/Ωμέγα.txt'
    echo short >UPPER.TXT
    : >empty
    for i in {1..150}; do echo "$i" >"many/note number $i.txt"; done
    head -c 300000 /usr/bin/bash | tee deep/a/b/c/d/e/f/g/overwritten >truncated
    sync
    dd if=/usr/bin/ls of=deep/a/b/c/d/e/f/g/overwritten bs=7001 seek=3 count=2 conv=notrunc \
        status=none
    truncate -s 12345 truncated
    rm many/*[05].txt
    mv deep/a/b/c moved
    mv 'many/note number 1.txt' 'renamed note.txt'
    touch -d '1999-12-31 23:59:58' UPPER.TXT
    chmod a-w truncated
}

# Runs in the guest.
describe() {
    mount -t "$2" -o ro "$1" /mnt
    find /mnt -mindepth 1 ! -name 'FATFTL~0.SYS' \
        -printf '%p %y %m %T+ %A+' \( -type f -printf ' %s' , -printf '\n' \) | sort
    find /mnt -type f ! -name 'FATFTL~0.SYS' -exec cksum {} + | sort
    umount /mnt
}

describe_on_host() {
    if [[ $FILESYSTEM == exfat ]]; then
        exfatlabel "$1"
        return
    fi
    mlabel -s -i "$1" ::
    mattrib -/ -i "$1" :: | sort
    mdir -/ -a -i "$1" :: | grep -vE 'bytes|Serial Number|^\.' | sort
}

# Otherwise the clusters of deleted clips may turn to zeros between the two copies.
volume_create 200M reclaim=trim
guest_start vol card
make_filesystem /dev/vda 2 DASHCAM
guest "mount -t $FILESYSTEM /dev/vda /mnt"
guest "$RECORDER --mix --streams 2 --clip-size 3M --jitter 20 --sync-size 1M --folder-clips 4" \
    '--keep 24M --bytes 45M /mnt >>ledger'
guest "$(declare -f make_odd_files); (cd /mnt; make_odd_files); umount /mnt"
copy_volume before.img
volume_stop
expect_clean card.img

copy_tree before.img volume-tree
copy_tree card.img card-tree
"$VERIFIER" card-tree <ledger
diff -r volume-tree card-tree || fail "the host reads other files from the card"
diff <(describe_on_host before.img) <(describe_on_host card.img) ||
    fail "the host sees other names, times or attributes on the card"
guest "$(declare -f describe); describe /dev/vdb $FILESYSTEM" >card.list

rm card.nvram
volume_start reclaim=trim
copy_volume after.img
cmp before.img after.img || fail "the volume changed across the restart"
guest_reconnect /dev/vda
guest "$(declare -f describe); describe /dev/vda $FILESYSTEM" >volume.list
grep -q 'Ωμέγα' volume.list || fail "the driver does not list the volume"
diff volume.list card.list || fail "the stock driver sees another tree on the card"
volume_stop
