/* What a file's bytes are. Converting code pages is left to the host. */
#ifndef DTR_CSV_ENCODING_H
#define DTR_CSV_ENCODING_H

#include "base/context.h"
#include "records/field.h"

typedef enum {
    CSV_UNSTATED,
    CSV_UTF8,
    CSV_UTF16, /* in whichever byte order */
    CSV_UTF16_LE,
    CSV_UTF16_BE,
    CSV_CODE_PAGE /* the one that was stated, or else Windows-1252 */
} CsvEncoding;

typedef struct {
    Span text; /* with no byte-order mark and no NUL; valid UTF-8 unless the encoding is CSV_CODE_PAGE */
    CsvEncoding encoding;
    int guessed_at; /* where no code page was stated: the first line that depends on it; otherwise 0 */
} CsvText;

/* A byte-order mark overrules what was stated. Refuses what is not text. */
bool csv_decode(DtrContext *ctx, Span file, CsvEncoding stated, CsvText *decoded);
bool csv_afford(DtrContext *ctx, double bytes);

#endif
