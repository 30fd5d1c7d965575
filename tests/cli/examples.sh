#!/bin/bash
# The examples of the manual pages, and the recipes that need no kernel module, run as written.
# shellcheck source=examples-lib.sh
source "$(dirname "$0")/examples-lib.sh"

run_example() {
    local status=0
    rm -rf work
    mkdir work
    (cd work && bash ../example.sh) >output || status=$?
    if ((status)); then
        # The servers that an example starts run in the background.
        cat work/*.pid | xargs --no-run-if-empty kill || true
        fail "the example failed with status $status"
    fi
}

test_the_examples_of_the_command_run() {
    pod_examples fatftl | write_script example.sh
    run_example
    grep -qx 32768 output
}

test_the_examples_of_the_plugin_run() {
    pod_examples nbdkit-fatftl-plugin | write_script example.sh
    run_example
    grep -qx hello output
    grep -qx $((4 << 30)) output
}

test_the_recipes_run() {
    each_recipe plain run_example
}

test_the_manual_has_every_parameter_that_help_has() {
    local key
    "$NBDKIT" fatftl --help | sed -n '/card=/,$p' | grep -Po '^\[?\K[a-z-]+=' >keys
    while read -r key; do
        grep -Eq "^=item \[?B<$key" "$SOURCE_TOP/docs/nbdkit-fatftl-plugin.pod" ||
            fail "nbdkit-fatftl-plugin(1) lacks $key"
    done <keys
}

run_tests
