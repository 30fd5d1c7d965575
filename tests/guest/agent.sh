#!/bin/bash
# Runs in the guest. For each line on the second serial port, runs guest.d/command and answers
# with its status. The first answer says that the guest is up.
export PATH=/usr/local/bin:/usr/sbin:/usr/bin HOME=/root
cd "$1" || exit
# shellcheck source=/dev/null
[[ $$ != 1 ]] || source guest.d/boot
exec 3<>/dev/ttyS1
echo 0 >&3
while read -r <&3; do
    (
        set -e -o pipefail
        # shellcheck source=/dev/null
        source guest.d/command
    ) </dev/null >guest.d/stdout 2>guest.d/stderr 3>&-
    echo $? >&3
done
