#!/bin/bash
# Removes each flush and persist barrier in turn, and requires the power-cut model to notice.
#
#   barriers.sh CRASH_PROGRAM
#
# The barriers are those that a run with all of them in place passes through.
set -euo pipefail

program=$1
MOST_CUTS=100000
status=0

intact=$("$program") || {
    echo "$intact"
    exit 1
}
mapfile -t barriers < <(awk -F '\t' '$2 == "barrier" { print $3 }' <<<"$intact")
for barrier in "${barriers[@]}"; do
    if report=$("$program" --cuts "$MOST_CUTS" --without "$barrier"); then
        echo "without \"$barrier\": NOT NOTICED in $MOST_CUTS cuts"
        status=1
    else
        echo "without \"$barrier\", after $(tail -n 1 <<<"$report" | cut -d ' ' -f 1) cuts:"
        grep -a '^FAIL' <<<"$report"
    fi
done
exit "$status"
