# Prints the sweep's figures as they come, and counts the misses. It follows targets.awk.

BEGIN {
    printf "%-26s", "fatftl/plain; * is a miss"
    for (column = 1; column <= columns; column++)
        printf " %11s ", heading[column]
    print " fragments"
}

{
    printf "%-11s %s %3s %4s %3s ", $1, $2, $3, $4, $5
    for (column = 1; column <= columns; column++) {
        printf " %5.3f/%5.2f%s", ours(column), plain(column), misses(column) ? "*" : " "
        missed[column] += misses(column)
    }
    print " " ours(fragments) "/" plain(fragments)
    fflush()
}

END {
    printf "%-26s", "misses in " NR " cells"
    for (column = 1; column <= columns; column++)
        printf " %11d ", missed[column]
    print ""
}
