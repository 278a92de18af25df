#include "pg/aggregates/messages.h"

#include "pg/host.h"

#define MOST_MESSAGES 10

typedef struct {
    int n;
    const char *text[MOST_MESSAGES];
} Sent;

/* Warnings are counted apart, so that notices cannot crowd them out. */
typedef struct {
    Sent warnings, notices;
    bool held_back;
} Messages;

bool aggregate_message_is_new(FunctionCallInfo fcinfo, const char *aggregate, int level, const char *text)
{
    FmgrInfo *function = fcinfo->flinfo;
    if (!function->fn_extra)
        function->fn_extra = MemoryContextAllocZero(function->fn_mcxt, sizeof(Messages));
    Messages *messages = function->fn_extra;
    Sent *sent = level == WARNING ? &messages->warnings : &messages->notices;
    bool is_new = sent->n < MOST_MESSAGES;
    for (int i = 0; is_new && i < sent->n; i++)
        is_new = strcmp(sent->text[i], text) != 0;
    if (is_new) {
        const char *copy = MemoryContextStrdup(function->fn_mcxt, text);
        sent->text[sent->n++] = copy;
    } else if (!messages->held_back) {
        messages->held_back = true;
        ereport(NOTICE, errmsg("dtr.%s has such messages for more groups, which are not shown", aggregate));
    }
    return is_new;
}

void aggregate_messages_finish(FunctionCallInfo fcinfo, const char *aggregate, DtrContext *ctx)
{
    for (; ctx->notes; ctx->notes = ctx->notes->next)
        if (aggregate_message_is_new(fcinfo, aggregate, NOTICE, ctx->notes->text))
            ereport(NOTICE, errmsg_internal("%s", ctx->notes->text));
    host_finish(ctx);
}
