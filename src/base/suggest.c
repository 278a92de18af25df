#include "base/suggest.h"

#include <stdio.h>
#include <string.h>

#include "base/text_buffer.h"

#define LONGEST_NAME 64
#define LONGEST_LIST 400

static int least(int a, int b)
{
    return a < b ? a : b;
}

/* Insertions, deletions, changes and swaps of neighbours, without regard to case. */
static int edit_distance(const char *a, const char *b)
{
    int rows = (int)strnlen(a, LONGEST_NAME), columns = (int)strnlen(b, LONGEST_NAME);
    int cost[LONGEST_NAME + 1][LONGEST_NAME + 1] = {{0}};
    for (int i = 0; i <= rows; i++)
        for (int j = 0; j <= columns; j++) {
            if (i == 0 || j == 0) {
                cost[i][j] = i + j;
                continue;
            }
            int best = least(least(cost[i - 1][j], cost[i][j - 1]) + 1,
                             cost[i - 1][j - 1] + (ascii_lower(a[i - 1]) != ascii_lower(b[j - 1])));
            if (i > 1 && j > 1 && ascii_lower(a[i - 1]) == ascii_lower(b[j - 2]) &&
                ascii_lower(a[i - 2]) == ascii_lower(b[j - 1]))
                best = least(best, cost[i - 2][j - 2] + 1);
            cost[i][j] = best;
        }
    return cost[rows][columns];
}

const char *suggest_nearest(const char *typed, const char *const *names, int n_names)
{
    const char *nearest = NULL;
    int too_far = least((int)strnlen(typed, LONGEST_NAME) / 2, 3) + 1;
    for (int i = 0; i < n_names; i++) {
        int distance = edit_distance(typed, names[i]);
        if (distance < too_far) {
            too_far = distance;
            nearest = names[i];
        }
    }
    return nearest;
}

bool suggest_hint(DtrContext *ctx, const char *typed, const char *const *names, int n_names)
{
    const char *nearest = suggest_nearest(typed, names, n_names);
    if (nearest)
        return context_hint(ctx, "Did you mean \"%s\"?", nearest);
    char list[LONGEST_LIST] = "";
    size_t used = 0;
    int listed = 0;
    for (; listed < n_names && names[listed] && used + strlen(names[listed]) + sizeof ", \"\"" < sizeof list;
         listed++)
        used +=
            (size_t)snprintf(list + used, sizeof list - used, "%s\"%s\"", listed ? ", " : "", names[listed]);
    if (listed > 0)
        context_hint(ctx, "The choices are %s%s.", list, listed < n_names ? " and more" : "");
    return false;
}
