#include "csv/csv.h"

#include <string.h>

#define UTF8_MARK "\xEF\xBB\xBF"
#define DOS_END_OF_FILE '\x1A'
#define SNIFFED_BYTES 200
#define LONGEST_RUN_OF_ACCENTS 3
#define SAVE_AS_CSV "Save the table as \"CSV UTF-8\", and import that file."

static bool refuse_other_formats(DtrContext *ctx, Span file)
{
    static const char *const formats[][2] = {{"PK\3\4", "a workbook (.xlsx, .ods) or a zip archive"},
                                             {"\xD0\xCF\x11\xE0", "an Excel workbook (.xls)"},
                                             {"\x1F\x8B", "compressed with gzip"},
                                             {"%PDF-", "a PDF document"},
                                             {"$FL2", "an SPSS data set"},
                                             {"<stata_dta>", "a Stata data set"},
                                             {"<?xml", "XML"},
                                             {"<!DOCTYPE", "a web page"},
                                             {"<html", "a web page"},
                                             {"{\\rtf", "rich text"}};
    for (size_t i = 0; i < sizeof formats / sizeof *formats; i++) {
        if (span_begins_with(file, formats[i][0])) {
            context_fail(ctx, DTR_BAD_DATA, "the file is %s, not CSV", formats[i][1]);
            return context_hint(ctx, SAVE_AS_CSV);
        }
    }
    return true;
}

/* With no mark, UTF-16 shows as a zero in one half of most pairs of bytes. */
static CsvEncoding sniff_byte_order(Span file, CsvEncoding stated)
{
    if (span_begins_with(file, "\xFF\xFE"))
        return CSV_UTF16_LE;
    if (span_begins_with(file, "\xFE\xFF"))
        return CSV_UTF16_BE;
    if (span_begins_with(file, UTF8_MARK))
        return CSV_UTF8;
    if (stated != CSV_UNSTATED && stated != CSV_UTF16)
        return stated;
    size_t pairs = (file.length < SNIFFED_BYTES ? file.length : SNIFFED_BYTES) / 2, little = 0, big = 0;
    for (size_t i = 0; i < pairs; i++) {
        little += file.bytes[2 * i] != 0 && file.bytes[2 * i + 1] == 0;
        big += file.bytes[2 * i] == 0 && file.bytes[2 * i + 1] != 0;
    }
    if (stated == CSV_UNSTATED && 2 * little <= pairs && 2 * big <= pairs)
        return CSV_UNSTATED;
    return big > little ? CSV_UTF16_BE : CSV_UTF16_LE;
}

static uint32_t unit_at(Span file, size_t at, bool big_endian)
{
    const unsigned char *bytes = (const unsigned char *)file.bytes + at;
    return (uint32_t)bytes[!big_endian] << 8 | bytes[big_endian];
}

/* Its length in bytes, or 0 if it is not valid. */
static size_t read_utf16(Span file, size_t at, bool big_endian, uint32_t *code)
{
    if (file.length - at < 2)
        return 0;
    *code = unit_at(file, at, big_endian);
    if (*code < 0xD800 || *code > 0xDFFF)
        return 2;
    uint32_t low = file.length - at < 4 ? 0 : unit_at(file, at + 2, big_endian);
    if (*code > 0xDBFF || low < 0xDC00 || low > 0xDFFF)
        return 0;
    *code = 0x10000 + ((*code - 0xD800) << 10) + (low - 0xDC00);
    return 4;
}

static size_t write_utf8(uint32_t code, char *text)
{
    static const unsigned char leads[] = {0, 0xC0, 0xE0, 0xF0};
    size_t last = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000);
    for (size_t i = last; i > 0; i--, code >>= 6)
        text[i] = (char)(0x80 | (code & 0x3F));
    text[0] = (char)(leads[last] | code);
    return last + 1;
}

static bool from_utf16(DtrContext *ctx, Span file, bool big_endian, Span *text)
{
    size_t capacity = 0, length = 0;
    for (size_t at = 0; at + 1 < file.length; at += 2) {
        csv_poll(ctx, at, at + 2);
        capacity += unit_at(file, at, big_endian) < 0x80 ? 1 : 3;
    }
    char *bytes = NEW(ctx, char, capacity);
    for (size_t at = 0; at < file.length;) {
        uint32_t code;
        size_t taken = read_utf16(file, at, big_endian, &code);
        if (taken == 0) {
            context_fail(ctx, DTR_BAD_DATA, "line %d is not valid UTF-16",
                         csv_line_at(ctx, (Span){bytes, length}, length));
            return context_hint(ctx, "The file may be cut short. " SAVE_AS_CSV);
        }
        length += write_utf8(code, bytes + length);
        csv_poll(ctx, at, at + taken);
        at += taken;
    }
    *text = (Span){bytes, length};
    return true;
}

/* The length of the character at a byte beyond ASCII, or 0 if it is not valid. */
static size_t utf8_length(Span text, size_t at)
{
    const unsigned char *bytes = (const unsigned char *)text.bytes + at;
    size_t length = 2 + (bytes[0] >= 0xE0) + (bytes[0] >= 0xF0);
    if (bytes[0] < 0xC2 || bytes[0] > 0xF4 || length > text.length - at)
        return 0;
    uint32_t code = bytes[0] & (0x7FU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xC0) != 0x80)
            return 0;
        code = code << 6 | (bytes[i] & 0x3F);
    }
    char shortest[4];
    return code <= 0x10FFFF && (code < 0xD800 || code > 0xDFFF) && write_utf8(code, shortest) == length
               ? length
               : 0;
}

typedef struct {
    size_t first_zero, first_invalid; /* the text's length if there is none */
    size_t n_valid;                   /* characters of several bytes */
    size_t n_runs, n_runs_in_words, longest_run;
} ByteSurvey;

static bool is_alphanumeric(Span text, size_t at)
{
    return at < text.length && (ascii_is_digit(text.bytes[at]) ||
                                (ascii_lower(text.bytes[at]) >= 'a' && ascii_lower(text.bytes[at]) <= 'z'));
}

static ByteSurvey survey_bytes(DtrContext *ctx, Span text)
{
    ByteSurvey survey = {text.length, text.length};
    for (size_t at = 0, run = 0, length; at < text.length; at += length) {
        length = 1;
        if (text.bytes[at] == 0) {
            survey.first_zero = at;
            break;
        }
        if ((unsigned char)text.bytes[at] < 0x80) {
            run = 0;
        } else if (utf8_length(text, at) > 0) {
            length = utf8_length(text, at);
            survey.n_valid++;
        } else {
            if (survey.n_runs == 0)
                survey.first_invalid = at;
            if (++run > survey.longest_run)
                survey.longest_run = run;
            survey.n_runs += run == 1;
            survey.n_runs_in_words +=
                run == 1 && ((at > 0 && is_alphanumeric(text, at - 1)) || is_alphanumeric(text, at + 1));
        }
        csv_poll(ctx, at, at + length);
    }
    return survey;
}

/* Accents stand alone among plain letters. In other scripts whole words are beyond ASCII. */
static bool looks_western(const ByteSurvey *survey)
{
    return survey->n_valid == 0 && survey->longest_run <= LONGEST_RUN_OF_ACCENTS &&
           2 * survey->n_runs_in_words >= survey->n_runs;
}

static bool settle_encoding(DtrContext *ctx, CsvText *decoded)
{
    Span text = decoded->text;
    ByteSurvey survey = survey_bytes(ctx, text);
    if (survey.first_zero < text.length) {
        context_fail(ctx, DTR_BAD_DATA, "line %d has a NUL byte, which text cannot hold",
                     csv_line_at(ctx, text, survey.first_zero));
        return context_hint(ctx, "This may be a binary file, or UTF-32. " SAVE_AS_CSV);
    }
    if (survey.first_invalid == text.length || decoded->encoding == CSV_CODE_PAGE) {
        if (decoded->encoding == CSV_UNSTATED)
            decoded->encoding = CSV_UTF8;
        return true;
    }
    int line = csv_line_at(ctx, text, survey.first_invalid);
    if (decoded->encoding == CSV_UNSTATED && looks_western(&survey)) {
        *decoded = (CsvText){text, CSV_CODE_PAGE, line};
        return true;
    }
    context_fail(ctx, DTR_BAD_DATA, "line %d is not valid UTF-8", line);
    if (decoded->encoding == CSV_UTF8 || survey.n_valid > survey.n_runs)
        return context_hint(ctx, "The file seems to mix encodings. Correct that line.");
    return context_hint(ctx, "Save the file as \"CSV UTF-8\", or name its encoding, such as encoding => "
                             "'WIN1252', 'WIN1250', 'WIN1251', 'SJIS', 'GBK' or 'UHC'.");
}

bool csv_decode(DtrContext *ctx, Span file, CsvEncoding stated, CsvText *decoded)
{
    if (!refuse_other_formats(ctx, file))
        return false;
    *decoded = (CsvText){file, sniff_byte_order(file, stated)};
    Span *text = &decoded->text;
    if ((decoded->encoding == CSV_UTF16_LE || decoded->encoding == CSV_UTF16_BE) &&
        !from_utf16(ctx, file, decoded->encoding == CSV_UTF16_BE, text))
        return false;
    /* A program that took the mark for text writes it twice. */
    for (int i = 0; i < 2 && span_begins_with(*text, UTF8_MARK); i++)
        *text = span_after(*text, strlen(UTF8_MARK));
    if (text->length > 0 && text->bytes[text->length - 1] == DOS_END_OF_FILE)
        text->length--;
    return refuse_other_formats(ctx, *text) && settle_encoding(ctx, decoded);
}
