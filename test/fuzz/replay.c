/* Feeds files to a fuzzing harness without libFuzzer, so that what it once found stays tested. Prints TAP. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* The buffer has the file's exact size, so that a read past its end is caught. */
static int replay(FILE *file)
{
    long size = fseek(file, 0, SEEK_END) == 0 ? ftell(file) : -1;
    if (size < 0 || fseek(file, 0, SEEK_SET) != 0)
        return 0;
    uint8_t *data = malloc(size);
    int whole = data && fread(data, 1, size, file) == (size_t)size;
    if (whole)
        LLVMFuzzerTestOneInput(data, size);
    free(data);
    return whole;
}

int main(int argc, char **argv)
{
    setvbuf(stdout, NULL, _IOLBF, 0);
    for (int i = 1; i < argc; i++) {
        printf("# %s\n", argv[i]);
        FILE *file = fopen(argv[i], "rb");
        if (!file)
            return 1;
        int whole = replay(file);
        fclose(file);
        if (!whole)
            return 1;
    }
    printf("%s 1 - %d inputs do no harm\n1..1\n", argc > 1 ? "ok" : "not ok", argc - 1);
    return 0;
}
