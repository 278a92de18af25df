/*
 * Hands a read-only structure to another process.
 *
 * A module lists its pointers once, in a module_share(Share *, Module *) function. The host walks that list
 * in the leader, to measure and to export, and in each worker, on a bytewise copy of the structure, to
 * point it at the exported memory. Sizes may depend only on fields that are not pointers or that are
 * already shared. NULL pointers stay NULL. Pointers that are not listed must not be used by a task.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>

typedef struct Share {
    void (*visit)(struct Share *share, void *pointer_field, size_t bytes, bool holds_pointers);
} Share;

/* An array of plain values: workers read it in place. */
#define SHARE_ARRAY(share, field, count)                                                                     \
    (share)->visit(share, (void *)&(field), (size_t)(count) * sizeof *(field), false)

/* An array of structures with pointers in them: each worker gets a copy, whose pointers are listed next. */
#define SHARE_STRUCTS(share, field, count)                                                                   \
    (share)->visit(share, (void *)&(field), (size_t)(count) * sizeof *(field), true)
