#include "ftl/start/obstacle.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/size.h"

#define COPY_OFF "copy the files off with a PC"

static int explain_size(const struct probe *probe, const char *name, char *text, size_t room)
{
    if (probe->obstacle == OBSTACLE_SHORT_CARD)
        return snprintf(text, room,
                        "%s: is %s shorter than %s on it; if it is a copy, copy it again, or to go "
                        "on without that part, enlarge it by %" PRIu64 " bytes",
                        name, size_format(probe->missing_bytes).text,
                        probe->kind == PROBE_OURS ? "the fatftl volume" : "the filesystem",
                        probe->missing_bytes);
    return snprintf(text, room,
                    "%s: the filesystem in partition %" PRIu32 " is %s larger than that partition; "
                    "give the partition its size back, or " COPY_OFF,
                    name, probe->partition, size_format(probe->missing_bytes).text);
}

static int explain(const struct probe *probe, const char *name, uint32_t partition, char *text,
                   size_t room)
{
    switch (probe->obstacle) {
    case OBSTACLE_SHORT_CARD:
    case OBSTACLE_SHORT_PARTITION:
        return explain_size(probe, name, text, room);
    case OBSTACLE_OVERLAP:
        return snprintf(text, room,
                        "%s: %s in partition %" PRIu32 " overlaps another partition, which writing "
                        "would damage; correct the partition table, or %s",
                        name, probe->what, probe->partition,
                        probe->kind == PROBE_OURS ? "read it with read-only=true or fatftl export"
                                                  : COPY_OFF);
    case OBSTACLE_DAMAGED_TABLE:
        return snprintf(
            text, room,
            "%s: its partition table is damaged, so it is not certain whose sectors are "
            "whose; mend it with fdisk, or name the partition's own device",
            name);
    case OBSTACLE_UNLISTED:
        return snprintf(text, room,
                        "%s: has a filesystem at sector %" PRIu32 " that no partition table lists; "
                        "to keep it, list it again with sfdisk, or to erase it, run: fatftl format "
                        "--force %s",
                        name, probe->start, name);
    case OBSTACLE_UNDER_TABLE:
        return snprintf(
            text, room,
            "%s: has a partition table written over a filesystem that takes the whole "
            "card; to keep that, remove the partitions with sfdisk --delete, or to erase "
            "both, run: fatftl format --force %s",
            name, name);
    case OBSTACLE_OUTRANKED:
        return snprintf(text, room,
                        "%s: has the marks of both a FAT filesystem and %s; remove the one that "
                        "is out of date with wipefs --offset",
                        name, probe->what);
    case OBSTACLE_ONLY_EFI:
        return snprintf(
            text, room,
            "%s: its only FAT filesystem is the EFI system partition; if that is the one to use, "
            "run: fatftl adopt --partition %" PRIu32 " %s",
            name, probe->partition, name);
    case OBSTACLE_DAMAGED_BOOT:
        return snprintf(text, room,
                        "%s: its boot sector is damaged, and the backup is sound; to mend it, run: "
                        "fatftl check --repair %s",
                        name, name);
    case OBSTACLE_UNREADABLE:
        return snprintf(text, room,
                        "%s: cannot be read where a fatftl volume would have its superblocks; try "
                        "another reader, or to keep only the files that a PC sees, run: fatftl "
                        "adopt %s",
                        name, name);
    case OBSTACLE_UNREADABLE_TABLE:
        return snprintf(text, room,
                        "%s: its first sector cannot be read, so it may have partitions; try "
                        "another reader, or if it has none, run: fatftl adopt %s",
                        name, name);
    default:
        return snprintf(text, room, "%s: has no partition %" PRIu32 "; sfdisk --list shows them",
                        name, partition);
    }
}

void obstacle_explain(const struct probe *probe, const char *card_name, uint32_t partition,
                      char *message, size_t message_bytes)
{
    (void)explain(probe, card_name, partition, message, message_bytes);
}
