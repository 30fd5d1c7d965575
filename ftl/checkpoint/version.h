/* The version of the bytes on the card that this release writes. docs/format.md gives them. */
#ifndef FATFTL_FTL_CHECKPOINT_VERSION_H
#define FATFTL_FTL_CHECKPOINT_VERSION_H

#define FTL_FORMAT_VERSION 2

#endif
