# shellcheck shell=bash
# Takes the examples out of the manual, as scripts that run against the build tree.
# shellcheck source=lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/lib.sh"
# shellcheck source=recipes.sh
source "$SOURCE_TOP/tests/cli/recipes.sh"

pod_examples() {
    sed -n '/^=head1 EXAMPLES/,/^=head1 [^E]/s/^ //p' "$SOURCE_TOP/docs/$1.pod"
}

# Makes standard input a script, in which `fatftl` and `nbdkit fatftl` are the ones just built.
# nbdkit --run would hand a sanitizer to programs that were not written for its leak check.
write_script() {
    local body
    body=$(cat)
    [[ -n $body ]] || fail "$1: the example is empty"
    mkdir -p "$scratch/bin"
    ln -sf "$FATFTL" "$scratch/bin/fatftl"
    printf '#!/bin/bash\nPATH=%q FATFTL_PLUGIN=%q ASAN_OPTIONS=detect_leaks=0 exec %q "$@"\n' \
        "$PATH" "$FATFTL_PLUGIN" "$NBDKIT" >"$scratch/bin/nbdkit"
    chmod +x "$scratch/bin/nbdkit"
    printf 'set -ex -o pipefail\nexport PATH=%q\n%s\n' "$scratch/bin:$PATH" "$body" >"$1"
}

# each_recipe KIND FUNCTION: calls it with each recipe in the file example.sh.
each_recipe() {
    local title titles
    mapfile -t titles < <(recipe_titles "$1")
    ((${#titles[@]})) || fail "no recipe is of the kind $1"
    for title in "${titles[@]}"; do
        echo "  $title"
        recipe "$title" | write_script example.sh
        "$2"
    done
}
