#!/bin/bash
# Becomes nbdkit, with the word `fatftl` among its arguments standing for $FATFTL_PLUGIN.
# A plugin built with a sanitizer works only if that runtime is the first library in the process.
set -eu

arguments=() runtime=
for argument; do
    if [[ $argument == fatftl ]]; then
        argument=$FATFTL_PLUGIN
        runtime=$(ldd "$FATFTL_PLUGIN" | awk '/lib[at]san/ { print $3 }')
    fi
    arguments+=("$argument")
done
[[ -z $runtime ]] || runtime+=" ${FATFTL_PLUGIN%/*}/../tests/nbd/.libs/early.so"
export UBSAN_OPTIONS=halt_on_error=1:print_stacktrace=1:${UBSAN_OPTIONS:-}
export TSAN_OPTIONS=halt_on_error=1:${TSAN_OPTIONS:-}
# Status 1 is a refusal; a sanitizer's finding must not pass for one.
export ASAN_OPTIONS=exitcode=66:${ASAN_OPTIONS:-} UBSAN_OPTIONS=exitcode=66:$UBSAN_OPTIONS
# With only the caller of malloc on record, the suppression cannot match a leak of the plugin.
export LSAN_OPTIONS=suppressions=${0%/*}/leaks.supp:print_suppressions=0:malloc_context_size=2
LD_PRELOAD=$runtime${LD_PRELOAD:+ $LD_PRELOAD} exec nbdkit "${arguments[@]}"
