# shellcheck shell=bash
# Reads docs/recipes.md. SOURCE_TOP must be set.
RECIPES=$SOURCE_TOP/docs/recipes.md

# The titles of the recipes of one kind, which the first words of a recipe tell: untested
# ("**Not tested**"), target ("Run by `make"), kernel ("Needs") or plain.
recipe_titles() {
    awk -v wanted="$1" '
        /^## / { title = substr($0, 4); next }
        title != "" && NF {
            kind = /^\*\*Not tested/ ? "untested" : /^Run by `make/ ? "target" : /^Needs / ? "kernel" : "plain"
            if (kind == wanted) print title
            title = ""
        }' "$RECIPES"
}

# recipe TITLE: its commands.
recipe() {
    awk -v title="## $1" '
        /^## / { inside = $0 == title }
        /^```/ { code = $0 == "```sh"; next }
        inside && code' "$RECIPES" | grep . || fail "no recipe is called: $1"
}
