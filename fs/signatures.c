#include "fs/signatures.h"

#include "base/bytes.h"

#define HEAD_SECTORS 9U

/* The first that matches wins. */
static const struct {
    size_t offset;
    const char *magic;
    struct fs_signature signature;
} kinds[] = {
    {4086, "SWAPSPACE2", {"a swap area", true}},
    {4096, "\xfc\x4e\x2b\xa9\x01", {"a member of a Linux RAID", true}},
    {512, "LABELONE", {"an LVM volume", true}},
    {3, "EXFAT   ", {"an exFAT filesystem", false}},
    {3, "NTFS    ", {"an NTFS filesystem", false}},
    {3, "-FVE-FS-", {"a BitLocker volume", true}},
    {54, "FAT12   ", {"a FAT12 filesystem", false}},
    {54, "FAT16   ", {"a FAT16 filesystem", false}},
    {0, "XFSB", {"an XFS filesystem", false}},
    {0, "LUKS\xba\xbe", {"a LUKS volume", false}},
    {0, "QFI\xfb", {"a qcow2 image", false}},
    {0, "hsqs", {"a SquashFS filesystem", false}},
    {32, "NXSB", {"an APFS container", false}},
    {1024, "\x10\x20\xf5\xf2", {"an F2FS filesystem", false}},
};

int fs_signature_find(const struct sector_source *source, uint32_t start,
                      struct fs_signature *found)
{
    enum {
        EXT_BLOCK_SHIFT = 1048,
        EXT_MAGIC = 1080
    };
    uint8_t head[HEAD_SECTORS * SECTOR_BYTES] = {0};
    int error = source_read(source, head, start, min32(HEAD_SECTORS, source->sectors - start));

    *found = (struct fs_signature){0};
    for (size_t i = 0; i < sizeof kinds / sizeof *kinds && !found->what; i++)
        if (memcmp(head + kinds[i].offset, kinds[i].magic, strlen(kinds[i].magic)) == 0)
            *found = kinds[i].signature;
    if (!found->what && load16(head + EXT_MAGIC) == 0xEF53 && load32(head + EXT_BLOCK_SHIFT) <= 6)
        found->what = "an ext4 filesystem";
    return error;
}
