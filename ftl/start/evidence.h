/* The first step of a start: finds out what card and NVRAM hold. It writes nothing. */
#ifndef FATFTL_FTL_START_EVIDENCE_H
#define FATFTL_FTL_START_EVIDENCE_H

#include "ftl/start/engine.h"
#include "ftl/start/probe.h"

/* What became of the writes since the last checkpoint. */
enum replay {
    REPLAY_UNTRIED, /* the card was not left running, or its journal is damaged */
    REPLAY_DONE,
    REPLAY_RESTORED, /* likewise, from the card's journal or a former NVRAM: the log is not kept */
    REPLAY_NO_LOG,   /* the NVRAM is not in use for the card's session */
    REPLAY_JOURNAL_BEHIND, /* the NVRAM knows of a later frame than the journal has */
    REPLAY_LOG_DAMAGED,    /* or stale */
};

/* Plain facts, for verdict.h to judge. */
struct evidence {
    const char *card_name;
    struct probe probe; /* of our own card, its filesystem is as the last publish is to leave it */

    const char *nvram_name;
    enum log_state nvram_state; /* blank if there is none */
    struct log_owner nvram_owner;
    uint32_t nvram_version;

    /* Of our own card, unless it is to be erased: */
    bool journal_is_damaged;
    bool needs_no_log;    /* it was served with flush=card */
    bool was_edited;      /* by a PC */
    bool lacks_metadata;  /* the volume's own is lost, and the card view is its spare copy */
    bool view_is_damaged; /* so what the bare card lacks, a PC need not have removed */
    uint32_t damaged_pages;
    enum replay replay;
    /* If the volume was loaded whole though the bare card has changed or was being made: */
    bool can_merge;  /* it is only files, of the card's kind and cluster size */
    bool holds_more; /* it is not */
};

/*
 * Of our own card it also loads the volume into the engine, as far as that goes, and opens the tree
 * that the bare card shows, if there is one, for the caller to close.
 */
int evidence_gather(struct evidence *evidence, struct engine *engine, struct fs_tree **card_tree);

#endif
