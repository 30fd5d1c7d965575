#!/bin/bash
# The recipes that need the kernel, run as written in the guest.
# shellcheck source=examples-lib.sh
source "$(dirname "$0")/examples-lib.sh"
# shellcheck source=../guest/guest.sh
source "$SOURCE_TOP/tests/guest/guest.sh"

# Each of them ends by reading from the bare card what it wrote to the volume.
run_in_guest() {
    guest "cd \$(mktemp -d); bash $PWD/example.sh; rm -r \$PWD" >output
    [[ $(tail -n 1 output) == hello ]] || fail "the file is not on the card: $(cat output)"
}

scratch_enter
guest_start
guest 'modprobe fuse'
each_recipe kernel run_in_guest
guest_stop
