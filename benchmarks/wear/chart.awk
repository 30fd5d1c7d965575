# Draws lines "GROUP<tab>STACK<tab>VALUE" as an SVG bar chart, with a mark at 1.

function text(x, y, anchor, words) {
    printf "<text x='%d' y='%d' text-anchor='%s'>%s</text>\n", x, y, anchor, words
}

BEGIN {
    colour["plain"] = "#8c8c8c"
    colour["qcow2"] = "#e69f00"
    colour["dm-writecache"] = "#cc79a7"
    colour["fatftl"] = "#0072b2"
    left = 130
    span = 400
    bottom = 30
    most = 1
}

{
    starts[NR] = $1 != group[NR - 1]
    bottom += starts[NR] ? 26 : 16
    y[NR] = bottom
    group[NR] = $1
    stack[NR] = $2
    value[NR] = $3
    if ($3 > most)
        most = $3
}

END {
    printf "<svg xmlns='http://www.w3.org/2000/svg' width='%d' height='%d'", left + span + 150, bottom + 30
    print " font-family='sans-serif' font-size='12'>"
    print "<rect width='100%' height='100%' fill='white'/>"
    printf "<text x='10' y='22' font-size='15' font-weight='bold'>%s</text>\n", title
    for (i = 1; i <= NR; i++) {
        width = span * value[i] / most
        if (starts[i])
            text(left - 8, y[i], "end", group[i])
        printf "<rect x='%d' y='%d' width='%.1f' height='14' fill='%s'/>\n", left, y[i] - 11, width, colour[stack[i]]
        text(left + width + 6, y[i], "start", sprintf("%.2f %s", value[i], stack[i]))
    }
    floor_x = left + span / most
    printf "<path d='M%.1f 38V%d' stroke='black' stroke-dasharray='3'/>\n", floor_x, bottom + 8
    text(floor_x, bottom + 22, "middle", "floor")
    print "</svg>"
}
