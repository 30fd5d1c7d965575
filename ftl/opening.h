/* What ftl/open.c has found out and ftl/start.c acts on. Private to ftl/. */
#ifndef FATFTL_FTL_OPENING_H
#define FATFTL_FTL_OPENING_H

#include "ftl/engine.h"
#include "ftl/probe.h"

enum course {
    COURSE_FORMAT,
    COURSE_ADOPT,
    COURSE_RESUME,
};

struct opening {
    struct ftl *ftl;
    struct probe probe;
    enum course course;
    enum log_state nvram_state;
    struct log_owner nvram_owner;
    bool log_is_replayed; /* the session in the NVRAM goes on */
    bool keep_nvram;      /* it holds changes that cannot be used */
    const char *loss;     /* why the hidden state cannot be trusted */
    bool journal_is_lost;
    struct fat_edits edits;
};

int opening_start(struct opening *opening);

#endif
