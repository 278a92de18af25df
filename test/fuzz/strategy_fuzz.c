/* Any text gives an error, or a rule whose policies are in order and end at their one violation. */
#include <stdlib.h>
#include <string.h>

#include "condition_cohort.h"
#include "heap_host.h"
#include "rules/clones.h"

#define HORIZON 400

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static Cohort *with_two_drugs(DtrContext *ctx)
{
    static int32_t two[] = {0, 2};
    static double starts[][2] = {{0, 120}, {-30, 120}}, stops[][2] = {{60, INFINITY}, {60, 200}};
    static Treatment drugs[] = {{"a", TREATMENT_EPISODES, two, starts[0], stops[0]},
                                {"b", TREATMENT_EPISODES, two, starts[1], stops[1]}};
    Cohort *cohort = context_copy(ctx, one_patient(ctx), 1, sizeof *cohort);
    cohort->n_treatments = 2;
    cohort->treatments = drugs;
    cohort->instant = 1;
    return cohort;
}

static void check_clone(const Clones *clones, const Clone *clone)
{
    PolicyList list = clone_policies(clones, clone);
    int violations = 0;
    for (const Policy *policy = list.first; policy < list.end; policy++) {
        bool follows = policy == list.first || policy[-1].process < policy->process ||
                       (policy[-1].process == policy->process && policy[-1].to < policy->from);
        if (!follows || !(0 <= policy->from && policy->from <= policy->to) ||
            policy->to > fmin(HORIZON, clone->censored))
            abort();
        violations += policy->violated;
    }
    if (violations != (isfinite(clone->censored) != 0))
        abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    DtrContext ctx;
    heap_context_init(&ctx);
    char *text = NEW(&ctx, char, size + 1);
    if (size > 0)
        memcpy(text, data, size);
    double thresholds[] = {100, 300, 350, 500};
    RuleOptions options = {.thresholds = {strstr(text, "threshold") ? 4 : 0, thresholds},
                           .grace = 30,
                           .n_written = 1,
                           .written = (const char *[]){text}};
    const Regimes *regimes = regimes_build(&ctx, with_two_drugs(&ctx), &options);
    Clones clones = {0};
    if (regimes ? !clones_of_rules(&ctx, regimes, HORIZON, &clones) : ctx.error.kind == DTR_NO_ERROR)
        abort();
    for (int32_t c = 0; c < clones.n_clones; c++)
        check_clone(&clones, &clones.clones[c]);
    context_destroy(&ctx);
    return 0;
}
