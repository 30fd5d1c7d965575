#include "cli/text.h"

#include <stdbool.h>
#include <string.h>
#include <wchar.h>
#include <wctype.h>

/* The C library counts the embeddings, overrides and isolates of Unicode as printable. */
static bool is_harmless(wint_t code)
{
    return iswprint(code) && !(code >= 0x202A && code <= 0x202E) &&
           !(code >= 0x2066 && code <= 0x2069);
}

static void print(FILE *stream, const char *text, const char *to_escape)
{
    for (size_t left = strlen(text), length; left; text += length, left -= length) {
        mbstate_t state = {0};
        wchar_t code = 0;

        length = mbrtowc(&code, text, left, &state);
        if (length > left) {
            length = 1;
            code = 0;
        }
        if (!is_harmless((wint_t)code))
            fputc('?', stream);
        else if (strchr(to_escape, *text))
            fprintf(stream, "&#%d;", *text);
        else
            fwrite(text, 1, length, stream);
    }
}

void text_print(FILE *stream, const char *text)
{
    print(stream, text, "");
}

void text_print_xml(FILE *stream, const char *text)
{
    print(stream, text, "<>&");
}
