/* The value of region=: DIR:PERCENT%[:FILESIZE]. */
#ifndef FATFTL_PLUGIN_REGION_H
#define FATFTL_PLUGIN_REGION_H

#include "ftl/ftl.h"

/*
 * Appends a region to `options`, or returns what is wrong and how to put it right. The text is read
 * from its end, so DIR may hold any character. DIR is stored with single slashes between its names.
 */
const char *region_add(struct ftl_options *options, const char *text);

void region_free_all(struct ftl_options *options);

#endif
