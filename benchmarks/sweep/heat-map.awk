# Draws the sweep's figures as SVG, fatftl beside the plain card. It follows targets.awk.

function text(x, y, words, style) {
    body = body sprintf("<text x='%d' y='%d'%s>%s</text>\n", x, y, style, words)
}

function tile(x, y, value, is_miss,    step) {
    for (step = 1; step < steps && value > limit[step]; step++)
        ;
    body = body sprintf("<rect x='%d' y='%d' width='%d' height='%d' fill='%s'/>", x - width / 2, y - 12,
                        width - 1, height - 1, colour[step])
    text(x, y, sprintf(value < 10 ? "%.2f%s" : "%.1f%s", value, is_miss ? "*" : ""),
         step >= steps - 1 ? " fill='white'" : "")
}

function labels(y, a, b, c, d, e) {
    text(10, y, a, " text-anchor='start'")
    text(135, y, b)
    text(174, y, c)
    text(214, y, d)
    text(256, y, e)
}

function side(left, title,    column, words) {
    text(left - width / 2, 18, title, " text-anchor='start' font-weight='bold'")
    for (column = 1; column <= columns; column++) {
        split(heading[column], words, /[ -]/)
        text(left + (column - 1) * width, 36, words[1])
        text(left + (column - 1) * width, 49, words[2])
    }
    text(left + columns * width, 49, "frag.")
}

BEGIN {
    steps = split("#f7fbff #deebf7 #fee8c8 #fdbb84 #d7301f #7f0000", colour, " ")
    split("1.05 1.15 1.25 2 4", limit, " ")
    width = 42
    height = 16
    our_left = 300
    plain_left = our_left + (fragments + 0.5) * width
    y = 52
    labels(49, "habit", "cameras", "rate", "NVRAM", "unit")
    side(our_left, "fatftl")
    side(plain_left, "the plain card")
}

{
    y += height + (NR > 1 && $1 != habit ? 5 : 0)
    labels(y, $1 == habit ? "" : $1, $2, $3, $4, $5)
    habit = $1
    for (column = 1; column <= columns; column++) {
        tile(our_left + (column - 1) * width, y, ours(column) + 0, misses(column))
        tile(plain_left + (column - 1) * width, y, plain(column) + 0, 0)
    }
    text(our_left + columns * width, y, ours(fragments))
    text(plain_left + columns * width, y, plain(fragments))
}

END {
    printf "<svg xmlns='http://www.w3.org/2000/svg' width='%d' height='%d'", plain_left + fragments * width, y + 12
    print " font-family='sans-serif' font-size='11' text-anchor='middle'>"
    print "<rect width='100%' height='100%' fill='white'/>"
    print body "</svg>"
}
