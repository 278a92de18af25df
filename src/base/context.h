/*
 * What the library needs from its host: memory, a chance to stop, and a place for errors and notes.
 *
 * The host's allocate and poll callbacks may leave by longjmp, as PostgreSQL's errors do. So the library
 * holds nothing but context memory: no malloc, and no GSL object that allocates. Every other failure is
 * returned as false or NULL, with its kind and text in ctx->error.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define DTR_PRINTF(text, first) __attribute__((format(__printf__, text, first)))

typedef enum {
    DTR_NO_ERROR,
    DTR_INVALID_ARGUMENT,
    DTR_BAD_SYNTAX,
    DTR_UNKNOWN_NAME,
    DTR_BAD_DATA,
    DTR_TOO_LITTLE_DATA,
    DTR_NOT_CONVERGED,
    DTR_PAST_LIMIT,
    DTR_PAST_MEMORY
} DtrErrorKind;

typedef struct {
    DtrErrorKind kind;
    char message[512];
    char detail[2048];
    char hint[1536]; /* holds the advice of all checks of one topic */
} DtrError;

typedef struct DtrNote {
    struct DtrNote *next;
    char text[];
} DtrNote;

typedef struct DtrContext DtrContext;
struct DtrTasks;

typedef struct {
    /* Zeroed memory; never returns NULL. `shared` marks large arrays that tasks will read or write. */
    void *(*allocate)(DtrContext *ctx, size_t bytes, bool shared);
    void (*release)(DtrContext *ctx, void *block);
    /* The rest are optional. */
    void (*poll)(DtrContext *ctx);
    void (*progress)(DtrContext *ctx, const char *stage, double share_of_job);
    bool (*run_tasks)(DtrContext *ctx, const struct DtrTasks *tasks);
} DtrHost;

struct DtrContext {
    DtrHost host;
    void *host_state;
    size_t memory_limit; /* bytes; 0 for none */
    int processes;       /* how many may run tasks at once, for memory estimates */
    int quiet;           /* notes are discarded while this is positive */
    bool withholds;      /* under min_count: notes and errors must show no figure of the records */
    DtrError error;
    const char *open_stage; /* NULL until one opens */
    double share_done, share_after_stage;
    DtrNote *notes; /* oldest first; they outlive context_release */
    struct DtrBlock *newest;
    uint64_t allocations;
    size_t bytes_in_use, peak_bytes;
};

void context_init(DtrContext *ctx, const DtrHost *host, void *host_state);
/* Frees all memory and notes. */
void context_destroy(DtrContext *ctx);

/* Zeroed arrays, aligned for doubles. A count of 0 is allowed. */
#define NEW(ctx, type, count) ((type *)context_alloc(ctx, count, sizeof(type), false))
#define NEW_SHARED(ctx, type, count) ((type *)context_alloc(ctx, count, sizeof(type), true))
void *context_alloc(DtrContext *ctx, size_t count, size_t size, bool shared);
void *context_copy(DtrContext *ctx, const void *source, size_t count, size_t size);
/* Keeps the contents and the block's place among marks; the new part is zeroed. NULL starts a block. */
void *context_resize(DtrContext *ctx, void *block, size_t count, size_t size);
void context_free(DtrContext *ctx, const void *block);
char *context_format(DtrContext *ctx, const char *format, ...) DTR_PRINTF(2, 3);

/*
 * Arrays that grow. `array` is a variable that holds NULL or a block, and knows its own capacity. RESERVE
 * makes room for `count` elements, and GROWTH is the bytes that it would take. APPEND(ctx, array, n) = value
 * adds one element and counts it in n; the value must read neither. TRIM gives back the room past `count`.
 */
#define RESERVE(ctx, array, count) ((array) = context_reserve(ctx, array, (size_t)(count), sizeof *(array)))
#define GROWTH(array, count)                                                                                 \
    ((double)context_growth(array, (size_t)(count), sizeof *(array)) * sizeof *(array))
#define APPEND(ctx, array, n) (*(RESERVE(ctx, array, (n) + 1), &(array)[(n)++]))
#define TRIM(ctx, array, count) ((array) = context_resize(ctx, array, (size_t)(count), sizeof *(array)))
void *context_reserve(DtrContext *ctx, void *block, size_t count, size_t size);
/* The capacity to which a block must grow, or 0 if it has room. */
size_t context_growth(const void *block, size_t count, size_t size);

/* context_release frees all that was allocated since the mark. */
typedef uint64_t DtrMark;
DtrMark context_mark(const DtrContext *ctx);
void context_release(DtrContext *ctx, DtrMark mark);

/* Refuses, before any is taken, a need of `bytes` more than is in use. `advice` says what to lower. */
bool context_afford(DtrContext *ctx, double bytes, const char *what, const char *advice);

/* Call at least every tenth of a second of work. */
void context_poll(DtrContext *ctx);

/* The same for each turn of a loop whose turns are short. */
static inline void context_poll_at(DtrContext *ctx, int64_t turn)
{
    if (turn % 256 == 0)
        context_poll(ctx);
}

void context_progress(DtrContext *ctx, const char *stage, double share_of_job);
/* For a stage whose steps cannot be counted beforehand. Each step covers a part of what is left of it. */
void context_open_stage(DtrContext *ctx, const char *stage, double share_before, double share_after);
void context_step(DtrContext *ctx, double part);

/* Each returns false, so that a caller can return it. context_fail comes first and clears the others. */
bool context_fail(DtrContext *ctx, DtrErrorKind kind, const char *format, ...) DTR_PRINTF(3, 4);
bool context_detail(DtrContext *ctx, const char *format, ...) DTR_PRINTF(2, 3);
bool context_hint(DtrContext *ctx, const char *format, ...) DTR_PRINTF(2, 3);

/* Something that the user should know but need not act on. A repeated text is kept once. */
void context_note(DtrContext *ctx, const char *format, ...) DTR_PRINTF(2, 3);
