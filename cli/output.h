/* The file that a command writes its result to. */
#ifndef FATFTL_CLI_OUTPUT_H
#define FATFTL_CLI_OUTPUT_H

#include "base/file.h"
#include "cli/request.h"

/*
 * Opens `request->output`, locked and empty. An existing regular file is replaced, unless it is in
 * use or is a card or an NVRAM, this volume's or another's.
 */
int output_open(struct file *file, const struct request *request);

/* Makes the file durable, or after an `error` takes back what was written. Returns the outcome. */
int output_close(struct file *file, int error);

#endif
