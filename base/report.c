#include "base/report.h"

#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>

__attribute__((format(printf, 3, 0))) static void
emit(const struct report *report, enum report_level level, const char *format, va_list arguments)
{
    char message[2048];

    if (!report->emit)
        return;
    (void)vsnprintf(message, sizeof message, format, arguments);
    /* Names from a volume must not start a new log line or steer a terminal. */
    char *out = message;
    for (const unsigned char *c = (const unsigned char *)message; *c; c++) {
        bool is_c1 = c[0] == 0xc2 && c[1] >= 0x80 && c[1] < 0xa0; /* U+0080 to U+009F */
        *out++ = (char)(is_c1 || *c < 0x20 || *c == 0x7f ? '?' : *c);
        c += is_c1;
    }
    *out = '\0';
    report->emit(report->context, level, message);
}

int report_error(const struct report *report, int error, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    emit(report, REPORT_ERROR, format, arguments);
    va_end(arguments);
    return error;
}

void report_notice(const struct report *report, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    emit(report, REPORT_NOTICE, format, arguments);
    va_end(arguments);
}
