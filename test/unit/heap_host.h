/* A host on the C heap, for programs that run the library without a server. */
#pragma once

#include "base/context.h"

/* Also turns off GSL's error handler, as the extension does. End with context_destroy. */
void heap_context_init(DtrContext *ctx);
