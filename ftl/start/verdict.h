/* The second step of a start: decides what to do. It is a pure function of the evidence. */
#ifndef FATFTL_FTL_START_VERDICT_H
#define FATFTL_FTL_START_VERDICT_H

#include <limits.h>

#include "ftl/start/evidence.h"

enum course {
    COURSE_REFUSE,
    COURSE_FORMAT,
    COURSE_ADOPT,   /* make a new volume of the files that the bare card shows */
    COURSE_RESUME,  /* go on with the volume that was loaded */
    COURSE_SALVAGE, /* likewise, though some of its changes are lost */
};

struct verdict {
    enum course course;
    int error;         /* of a refusal */
    bool keeps_layout; /* the card is ours, and keeps its identity */
    bool merges;       /* an adoption also keeps what only the old volume has */
    bool keeps_log;    /* the session in the NVRAM goes on */
    bool saves_nvram;  /* it holds changes that cannot be used, so a copy is set aside */
    char message[3 * PATH_MAX + 512]; /* why it refuses, or what is lost; else empty */
};

struct verdict verdict_reach(const struct evidence *evidence, const struct ftl_options *options);

#endif
