/* Runs the registered tests, or those whose names contain the first argument. */
#include "harness.h"

#include <stdio.h>

#include "heap_host.h"

enum { MAX_FAILURES_SHOWN = 10 };

/* Tests register before main starts, so this state cannot be passed around. */
static struct {
    TestCase *first;
    int checks, failures;
    const char *skipped;
} harness;

void harness_register(TestCase *test)
{
    TestCase **end = &harness.first;
    while (*end)
        end = &(*end)->next;
    *end = test;
}

bool harness_check(bool holds, const char *text, const char *file, int line)
{
    harness.checks++;
    if (!holds && ++harness.failures <= MAX_FAILURES_SHOWN)
        printf("# %s:%d: failed: %s\n", file, line, text);
    return holds;
}

bool harness_check_close(double actual, double expected, double tolerance, const char *text, const char *file,
                         int line)
{
    double allowed = tolerance * (expected == 0 ? 1 : fabs(expected));
    bool holds = actual == expected || (isfinite(expected) && fabs(actual - expected) <= allowed);
    if (!harness_check(holds, text, file, line) && harness.failures <= MAX_FAILURES_SHOWN)
        printf("#   got %.17g, expected %.17g to %g\n", actual, expected, tolerance);
    return holds;
}

void harness_skip(const char *reason)
{
    harness.skipped = reason;
}

static bool run_test(const TestCase *test, int number)
{
    DtrContext ctx;
    heap_context_init(&ctx);
    harness.checks = harness.failures = 0;
    harness.skipped = NULL;
    test->run(&ctx);

    if (!harness.skipped)
        harness_check(harness.checks > 0, "the test checks something", test->name, 0);
    bool passed = harness.failures == 0;
    if (!passed && ctx.error.kind != DTR_NO_ERROR)
        printf("# last error: %s\n", ctx.error.message);
    printf("%s %d - %s", passed ? "ok" : "not ok", number, test->name);
    if (passed && harness.skipped)
        printf(" # SKIP %s", harness.skipped);
    printf("\n");
    context_destroy(&ctx);
    return passed;
}

int main(int argc, char **argv)
{
    setvbuf(stdout, NULL, _IOLBF, 0);
    int count = 0, failed = 0;
    for (const TestCase *test = harness.first; test; test = test->next)
        if (argc < 2 || strstr(test->name, argv[1]))
            failed += !run_test(test, ++count);
    printf("1..%d\n", count);
    return failed > 0;
}
