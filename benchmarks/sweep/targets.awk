# What a line of the sweep's figures holds, and its targets. It is: habit, cameras, rate, NVRAM and
# unit; then for fatftl each of the columns below and the most fragments; then those for the plain card.

BEGIN {
    columns = split("BAST 2,BAST 5,BAST 8,FAST 2,FAST 5,FAST 8,page-mapped,card bytes", heading, ",")
    paged = 7
    bytes = 8
    fragments = 9
}

function ours(column) {
    return $(5 + column)
}

function plain(column) {
    return $(5 + fragments + column)
}

function least(a, b) {
    return a < b ? a : b
}

# The most that a figure may be. Cameras of 15M a minute or more have targets of their own, beyond
# being no worse than the plain card.
function target(column,    is_camera, has_nvram, by_plain) {
    is_camera = $1 !~ /^logger/ && $3 + 0 >= 15
    has_nvram = $4 != "card"
    by_plain = 1.03 * plain(column)
    if (column == bytes)
        return is_camera ? 1.10 : 1000
    if (column == paged && has_nvram)
        return by_plain
    if (column == paged)
        return !is_camera ? 1000 : by_plain > 1.10 ? by_plain : 1.10
    return is_camera ? least(has_nvram ? 1.15 : 1.25, by_plain) : by_plain
}

function misses(column) {
    return ours(column) + 0 > target(column)
}
