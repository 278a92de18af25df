/*
 * The harness of the C tests. Each TEST gets a new context, `ctx`, and is reported as one line of TAP.
 * A failed check is described and the test goes on; each check also returns whether it held.
 */
#pragma once

#include <math.h>
#include <string.h>

#include "base/context.h"

typedef struct TestCase {
    const char *name;
    void (*run)(DtrContext *ctx);
    struct TestCase *next;
} TestCase;

#define TEST(name)                                                                                           \
    static void test_##name(DtrContext *ctx);                                                                \
    __attribute__((constructor)) static void register_##name(void)                                           \
    {                                                                                                        \
        static TestCase test = {#name, test_##name, NULL};                                                   \
        harness_register(&test);                                                                             \
    }                                                                                                        \
    static void test_##name(DtrContext *ctx)

#define CHECK(...) harness_check((__VA_ARGS__), #__VA_ARGS__, __FILE__, __LINE__)

/* The tolerance is relative, or absolute where 0 is expected. NaN is close to nothing. */
#define CHECK_CLOSE(actual, expected, tolerance)                                                             \
    harness_check_close(actual, expected, tolerance, #actual, __FILE__, __LINE__)

/* Ends the test if the condition fails, for what later checks rely on. */
#define REQUIRE(...)                                                                                         \
    do {                                                                                                     \
        if (!(__VA_ARGS__)) {                                                                                \
            harness_check(false, #__VA_ARGS__, __FILE__, __LINE__);                                          \
            return;                                                                                          \
        }                                                                                                    \
    } while (0)

#define SKIP(reason)                                                                                         \
    do {                                                                                                     \
        harness_skip(reason);                                                                                \
        return;                                                                                              \
    } while (0)

void harness_register(TestCase *test);
bool harness_check(bool holds, const char *text, const char *file, int line);
bool harness_check_close(double actual, double expected, double tolerance, const char *text, const char *file,
                         int line);
void harness_skip(const char *reason);
