/* Runs dosfstools and mtools. The first use moves the test to a directory that ends with it. */
#ifndef FATFTL_TESTS_UNIT_TOOLS_H
#define FATFTL_TESTS_UNIT_TOOLS_H

#include "tests/unit/expect.h"

#define TOOL_IMAGE "disk.img"

/* Returns the exit status. */
int tool_run(const char *const *arguments);

/* What the last tool printed. */
const char *tool_output(void);

#define TOOL_STATUS(...) tool_run((const char *const[]){__VA_ARGS__, NULL})
#define TOOL(...) REQUIRE(TOOL_STATUS(__VA_ARGS__) == 0, "%s: %s", #__VA_ARGS__, tool_output())

/* Of fsck.fat -n on the disk's FAT32 partition. */
int fsck_status(const struct disk *disk);

/* Saves the disk as TOOL_IMAGE, and returns the argument for mtools' -i. */
const char *mtools_image(const struct disk *disk);

/* Copies the sample into the image with mcopy. */
void mtools_put(const char *image, struct sample sample);

/* Replaces `bytes` with TOOL_IMAGE. */
void tool_image_load(struct sparse *bytes);

#endif
