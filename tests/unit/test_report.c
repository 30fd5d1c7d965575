#include <criterion/criterion.h>

#include "tests/support/messages.h"

Test(report, a_name_cannot_start_a_line_or_steer_a_terminal)
{
    static struct messages messages;
    struct report report = messages_report(&messages);

    report_notice(&report, "%s", "a\nb\033[2J\302\233c \302\251 \303\234");
    cr_assert(messages_contain(&messages, "a?b?[2J?c \302\251 \303\234"), "%s", messages.text);
}
