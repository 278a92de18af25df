/* A file's bytes as text in the database's encoding. */
#ifndef DTR_CONVERSION_H
#define DTR_CONVERSION_H

#include "postgres.h"

#include "base/context.h"
#include "records/field.h"

/* `stated` names the file's encoding, or is NULL. `used` is set to the one in which it was read. */
Span conversion_read(DtrContext *ctx, Span file, const char *stated, const char **used);

#endif
