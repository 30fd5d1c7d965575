/* A small volume, and the ways in which an interrupted or faulty driver can leave it. */
#ifndef FATFTL_TESTS_UNIT_DAMAGE_H
#define FATFTL_TESTS_UNIT_DAMAGE_H

#include "tests/unit/expect.h"

#define DAMAGE_CLUSTER_BYTES 2048

/* Damage is aimed at the victim and at its directory. The bystanders are elsewhere. */
extern const struct sample victim;
extern const struct sample bystanders[2];

struct damage {
    const char *name;
    void (*apply)(const struct audit *audit);
    enum flaw flaw;      /* that it must show, perhaps among others */
    uint32_t kept_bytes; /* of the victim, that must survive a repair */
    bool keeps_path;     /* or else they may be under any name */
};

extern const struct damage damages[];
extern const size_t damage_count;

/* Formats the disk and puts the victim and the bystanders on it. */
void make_undamaged(const struct disk *disk);

void inflict(const struct damage *damage, const struct disk *disk);

/* The volume is clean, with the bystanders whole and what must be kept of the victim. */
void expect_mended(const struct damage *damage, const struct disk *disk);

/* Changes a few bytes within one sector. */
void poke(const struct disk *disk, uint64_t offset, const void *bytes, size_t length_bytes);
void poke32(const struct disk *disk, uint64_t offset, uint32_t value);

/* In every copy of the FAT. */
void poke_link(const struct audit *audit, uint32_t cluster, uint32_t link);

#endif
