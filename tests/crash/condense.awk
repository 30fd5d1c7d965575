# Turns the hex dump of each written sector into the few lines that capture.sh describes.

function emit_data() {
    if (run_length)
        print "data", run_offset, run_length, run_file, run_from
    run_length = 0
}

# The decimal number whose ASCII digits are in these fields.
function number(first, count,    i, value) {
    for (i = first; i < first + count; i++)
        value = value * 10 + substr($i, 2)
    return value
}

function clip_sector(    file, from, bytes) {
    file = number(2, 5)
    from = number(8, 8)
    for (bytes = 0; bytes < 512 && $(bytes + 1) == "40"; bytes += 16)
        ;
    if (file != run_file || from != run_from + run_length)
        emit_data()
    if (!run_length) {
        run_offset = offset
        run_file = file
        run_from = from
    }
    run_length += bytes
    if (bytes < 512) {
        emit_data()
        print "clear", offset + bytes, 512 - bytes
    }
    last[offset] = "clip"
}

# Differences that are up to this many bytes apart share a line.
function other_sector(    gap, old, i, start, end, hex) {
    gap = 6
    emit_data()
    if (last[offset] == "clip") {
        print "clear", offset, 512
        last[offset] = ""
    }
    split(last[offset], old)
    for (i = 1; i <= 512 + gap; i++) {
        if (i <= 512 && $i "" != (i in old ? old[i] "" : "00")) {
            start = start ? start : i
            end = i
        } else if (start && i - end >= gap) {
            hex = substr($0, 3 * start - 1, 3 * (end - start) + 2)
            gsub(/ /, "", hex)
            print "set", offset + start - 1, hex
            start = 0
        }
    }
    last[offset] = $0
}

$1 == "begin" { offset = $2; next }
/^ 40 3. 3. 3. 3. 3. 20 / { clip_sector(); offset += 512; next }
/^ / { other_sector(); offset += 512; next }
{ emit_data(); print }
