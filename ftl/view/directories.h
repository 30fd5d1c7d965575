/* The card view's directories: copies of the volume's, in clusters of the pool. */
#ifndef FATFTL_FTL_VIEW_DIRECTORIES_H
#define FATFTL_FTL_VIEW_DIRECTORIES_H

#include "ftl/view/view.h"

/* The root is one even while there is no tree. */
bool directories_include(const struct view *view, uint32_t id);

/* Gives the filesystem's own tables their clusters, if they lack them. False if there is no room.
 */
bool directories_house_tables(struct view *view);

/* Gives a directory the clusters that it needs, or notes that the publication lacks room. */
void directories_house(struct view *view, uint32_t id);

/* Adds the sectors that have changed to the publication, and notes where its nodes are listed. */
void directories_draft(struct view *view, uint32_t id);

/* On a full card, houses a new tree's directories before placement can take the last holes. */
void directories_house_early(struct view *view);

#endif
