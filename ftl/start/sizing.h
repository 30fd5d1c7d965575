/* Chooses the layout of a card that is formatted or adopted, and the size of its volume. */
#ifndef FATFTL_FTL_START_SIZING_H
#define FATFTL_FTL_START_SIZING_H

#include "ftl/place/layout.h"
#include "ftl/start/options.h"

/* The size to give a new card of `members` for the volume and geometry in `options`. */
int sizing_card_bytes(const struct ftl_options *options, uint32_t members, uint64_t *card_bytes);

/* How far into an erase unit of its device the card that was named begins. */
int sizing_lead(const struct card *card, const struct ftl_options *options, uint32_t *lead);

/* Where the data area must begin for every system to accept the table before it. */
uint32_t sizing_portable_data_start(const struct layout *layout);

/* For a new card, whose first `lead` sectors lie in front of the one that was named. */
int sizing_format(struct layout *layout, const struct card *card, uint32_t lead,
                  const struct ftl_options *options);

/* For a card that holds this filesystem. Its last table becomes the only one. */
int sizing_adopt(struct layout *layout, const struct card *card, uint32_t lead,
                 const struct fs_geometry *found, const struct ftl_options *options);

/* The filesystem of a volume that is made of that one. False if the volume is too small. */
bool sizing_adopted_volume(const struct layout *layout, uint32_t lead,
                           const struct fs_geometry *found, struct fs_geometry *volume);

/* For an empty, flash-friendly filesystem on the volume. False if that is too small. */
bool sizing_volume(const struct layout *layout, enum fs_kind kind, bool with_mbr,
                   struct fs_geometry *chosen);

/* With flush=card, the most sectors to stage: what the card can afford to keep for its journal. */
uint32_t sizing_stage(const struct layout *layout, uint64_t log_bytes);

#endif
