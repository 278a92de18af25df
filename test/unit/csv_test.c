#include "base/text_buffer.h"
#include "csv/csv.h"
#include "harness.h"

#include <stdio.h>

#define BYTES(literal) ((Span){literal, sizeof(literal) - 1})

static int clip_bytes(const char *text, int length, int limit)
{
    return length < limit ? length : limit;
}

/* The table as "a|b/1|2", with ~ for NULL; or the error's message. Only this file's notes are kept. */
static const char *table_of(DtrContext *ctx, const char *file, char delimiter, char decimal_mark)
{
    while (ctx->notes) {
        DtrNote *note = ctx->notes;
        ctx->notes = note->next;
        ctx->host.release(ctx, note);
    }
    CsvTable *table = csv_open(ctx, span_of(file), &(CsvOptions){delimiter, decimal_mark, clip_bytes});
    if (!table)
        return ctx->error.message;
    TextBuffer text = text_buffer(ctx);
    for (int i = 0; i < table->n_columns; i++)
        text_append_item(&text, "|", table->names[i]);
    Span *values = NEW(ctx, Span, table->n_columns);
    while (csv_next_row(table, values)) {
        for (int i = 0; i < table->n_columns; i++) {
            Span value = values[i].bytes ? values[i] : span_of("~");
            text_append(&text, i ? "|" : "/");
            text_append_bytes(&text, value.bytes, value.length);
        }
    }
    return text.text;
}

typedef struct {
    const char *file, *table;
    const char *note; /* part of the first; NULL if there must be none */
    char decimal_mark, delimiter;
} Case;

static bool holds(DtrContext *ctx, const Case *cases)
{
    bool all = true;
    for (const Case *each = cases; each->file; each++) {
        const char *table = table_of(ctx, each->file, each->delimiter, each->decimal_mark);
        const char *note = ctx->notes ? ctx->notes->text : NULL;
        if (strcmp(table, each->table) == 0 && (each->note ? note && strstr(note, each->note) : !note))
            continue;
        printf("# case %d gave: %s\n# note: %s\n", (int)(each - cases) + 1, table, note ? note : "none");
        all = false;
    }
    return all;
}

#define CHECK_CASES(...) CHECK(holds(ctx, (const Case[]){__VA_ARGS__, {NULL}}))
#define CLEAN "id|day|cd4/A|3|412/B|9|~"
#define ROWS "id,day,cd4\nA,3,412\nB,9,\n"

TEST(delimiters_and_line_ends)
{
    CHECK_CASES(
        {ROWS, CLEAN}, {"id;day;cd4\r\nA;3;412\r\nB;9;", CLEAN}, {"id\tday\tcd4\rA\t3\t412\rB\t9\t\r", CLEAN},
        {"id|day|cd4\r\r\nA|3|412\nB|9|\r\n\n\n", CLEAN}, {"sep=;\nid;day;cd4\nA;3;412\nB;9;\n", CLEAN},
        {"\"sep=,\"\n" ROWS, CLEAN}, {"id:day:cd4\nA:3:412\nB:9:", CLEAN, .delimiter = ':'},
        {"id, day, cd4\nA, 3, \"412\"\nB,9, \n", CLEAN, "trimmed from 1 value"},
        {"id;weight, kg;day\nA;1,5;3", "id|weight, kg|day/A|1.5|3", "1,5 as 1.5"},
        {"a,b\n1,\"x\ny;y\ny;y\ny;y\nz\"", "a|b/1|x\ny;y\ny;y\ny;y\nz", "line break"},
        {"id\nA\n\nB", "id/A/B"}, {"a,b;c\n1,2;3", "the delimiter from line 1 on could be ',' or ';'"});
}

TEST(spaces_as_the_delimiter)
{
    const char *table = "id|day|cd4/1|0|412/12|90|.";
    CHECK_CASES({"id day cd4\n1 0 412\n12 90 .\n", table}, {"id day cd4\n1 0 412\n12 90 . \n", table},
                {"id day cd4\n 1   0 412\n12  90   .", table},
                {"id day cd4\n 1   0 412\n12  90   .", table, .delimiter = ' '},
                {"  The SAS System\n\nid  day  cd4\n\n 1    0  412\n12   90    .", table, "1 row above"},
                {"id day cd4\n1  412\n2 9 \n", "id|day|cd4/1|~|412/2|9|~"},
                {"id day cd4\n1   0 412\n12     290", "line 3 has 2 cells, and the header on line 1 has 3"},
                {"\"id\" \"town\" \"x\"\n1 \"A, B\" 2\n2  \"\" 3", "id|town|x/1|A, B|2/2|~|3"},
                {"\"id\" \"a\" \"b\"\n\"1\" 7 0 412", "line 2 has 4 cells, and the header on line 1 has 3"},
                {"id,a b c\n1,x y z\n2,x y z", "id|a b c/1|x y z/2|x y z"},
                {"full name\nAnn Lee\nBo Sum", "full name/Ann Lee/Bo Sum"});
}

TEST(quotes)
{
    CHECK_CASES(
        {"a,b\n\"x,\"\"y\"\"\",5'10\"\n\"\",\" z \"", "a|b/x,\"y\"|5'10\"/~| z "},
        {"a,b\n1,\"x\r\ny\"\n2,z", "a|b/1|x\r\ny/2|z", "1 row has a line break within quotes, from line 2"},
        {"a,b\n1,\"x\r\ny\"\n2,\"z\n3,w", "line 4 has a quote that is not closed"},
        {"a,b\n1,x\n2,\"y\"z", "line 3 has a quoted value with more text after it"});
}

TEST(rows_that_do_not_fit_are_refused)
{
    CHECK_CASES({ROWS "C,4", "line 4 has 2 cells, and the header on line 1 has 3"},
                {ROWS "C", "line 4 has 1 cell, and the header on line 1 has 3"},
                {ROWS "C,4,12,5", "line 4 has 4 cells, and the header on line 1 has 3"},
                {ROWS "C,4,5,", "line 4 has 4 cells, and the header on line 1 has 3"},
                {"id,day,cd4\nC,4,5,\nA,3,412", "line 2 has 4 cells, and the header on line 1 has 3"},
                {"id,day,cd4\nA,3,412,\nB,9,,", CLEAN},
                {"id,day,cd4,,\nA,3,412,,\n,,,,\n  \nB,9,\n,,,,", CLEAN});
}

TEST(titles_are_left_out)
{
    CHECK_CASES({"Visits\n\n" ROWS, CLEAN, "1 row above the header is left out, from line 1: Visits"},
                {"\nVisits,,\n,,\n" ROWS, CLEAN, "from line 2: Visits"},
                {"Site,Eldoret\nDate,2024-01-31\nRows,2\n" ROWS, CLEAN, "3 rows above"},
                {"Visits, Eldoret, Kenya\n\n" ROWS, CLEAN, "1 row above"},
                {"# one, two, three, four, five, six, seven\n" ROWS, CLEAN, "1 row above"},
                {"\"Visits\" of 2024\n" ROWS, CLEAN, "1 row above"},
                {"Patient,Visit,\n" ROWS, CLEAN, "1 row above"},
                {"Patient,Visit,Visit\n" ROWS, CLEAN, "1 row above"},
                {"id,day,cd4\n,days,cells\nA,3,412\nB,9,", CLEAN, "1 row of units is left out, from line 2"},
                {"Sites,,\nid,name,town\nA,x,y", "id|name|town/A|x|y", "1 row above"});
}

TEST(data_are_never_taken_for_a_header)
{
    CHECK_CASES({"A,2015-03-04,412\nB,2015-03-05,300",
                 "line 1 holds numbers or dates, and no header stands above it"},
                {",a,b\nr,x,y\ns,x,y", "column_1|a|b/r|x|y/s|x|y", "has no name"},
                {",a,b\nr,x,y\ns,1,2", "column_1|a|b/r|x|y/s|1|2", "has no name"},
                {"id,a,b\n\nr,x,y\ns,1,2", "id|a|b/r|x|y/s|1|2"},
                {"id,a,b\nr,NA,NA\ns,1,2", "id|a|b/r|NA|NA/s|1|2"},
                {"id,a,b\n,F,\ns,M,2", "id|a|b/~|F|~/s|M|2"}, {"id,sex,2019\nA,F,3", "id|sex|2019/A|F|3"},
                {"id,day\n", "id|day"}, {" \n,,\n", "the file is empty"});
}

TEST(footers_are_left_out)
{
    CHECK_CASES(
        {ROWS "Total,12,412", CLEAN, "1 row of totals or notes below the table is left out, from line 4"},
        {ROWS ",,\nSource,,\nDraft only,,", CLEAN, "2 rows of totals or notes"},
        {ROWS "(2 rows)\n", CLEAN, "(2 rows)"}, {ROWS "\nSaved on 3 March, 2024", CLEAN, "from line 5"},
        {ROWS "C,,", CLEAN "/C|~|~"}, {ROWS "\nC 1,4,", CLEAN "/C 1|4|~"},
        {ROWS "Total,1,2\nC,1,2", CLEAN "/Total|1|2/C|1|2"});
}

TEST(patients_are_not_taken_for_totals)
{
    CHECK_CASES({"id,entry\n1,2015-01-01\nSUM,2015-02-01", "id|entry/1|2015-01-01/SUM|2015-02-01"},
                {"id,sex,age\nLee,F,30\nMean,M,41", "id|sex|age/Lee|F|30/Mean|M|41"},
                {"id,day\nLEE,0\nSUM,0\nSUM,90", "id|day/LEE|0/SUM|0/SUM|90"},
                {"id,day\nLEE,7\n\nSUM,7", "id|day/LEE|7", "totals"},
                {"id,day\nA17,7\nSUM,7", "id|day/A17|7", "totals"},
                {ROWS "Sum,12,412\nMean,6,#DIV/0!", CLEAN, "2 rows of totals"});
}

TEST(a_header_that_names_the_id_may_be_mostly_numbers)
{
    CHECK_CASES({"patient_id,sex,2019,2020\nA,F,410,390", "patient_id|sex|2019|2020/A|F|410|390"},
                {"Visits\n\nStudy ID,0,30,90\n1,5,6,7", "Study ID|0|30|90/1|5|6|7", "1 row above"},
                {"David,F,410,390", "line 1 holds numbers or dates, and no header stands above it"});
}

TEST(ids_keep_their_spaces)
{
    CHECK_CASES({"nr,x\n101 234,1 234\n101234,5", "nr|x/101 234|1234/101234|5", "1 234 as 1234"},
                {"x,Patient ID\n1,101 234\n2,101234", "x|Patient ID/1|101 234/2|101234"},
                {"id;x\n101 234;1", "id|x/101 234|1", .decimal_mark = ','},
                {"x;y\n1 234;1\n2,5;1", "x|y/1234|1/2.5|1", "2,5 as 2.5"});
}

#define TEN "abcdefghij"
#define SIXTY TEN TEN TEN TEN TEN TEN

TEST(names)
{
    CHECK_CASES(
        {"ID, CD4 count ,\"a\r\n \"\"b\"\"\"\n1,2,3", "id|CD4 count|a \"b\"/1|2|3"},
        {"id,CD4,cd4\n1,2,3", "id|cd4_2|cd4_3/1|2|3", "column 2 shares its name, and becomes \"cd4_2\""},
        {"id,,Cmax,,\n1,,2,3,", "id|cmax_3|column_4/1|2|3", "PostgreSQL keeps"},
        {"id," SIXTY "wxyz\n1,2", "id|" SIXTY "wxy/1|2", "too long"},
        {SIXTY "xyz1," SIXTY "xyz2\n1,2", SIXTY "x_1|" SIXTY "x_2/1|2", "shares its name"},
        {"a,a,a_2\n1,2,3", "two columns would be named \"a_2\""});
}

TEST(numbers_that_the_file_explains)
{
    CHECK_CASES({"id;x\n007;12,5\n008;1,234\n009;-1,5E-3", "id|x/007|12.5/008|1.234/009|-1.5E-3",
                 "1,234 as 1.234 in \"x\""},
                {"id;x\nA;1.234,5\nB;2.000\nC;<0,5", "id|x/A|1234.5/B|2000/C|<0,5", "1.234,5 as 1234.5"},
                {"id;x\nA;1\xC2\xA0"
                 "234,5\nB;2'000",
                 "id|x/A|1234.5/B|2000", "as 1234.5"},
                {"id,x\nA,\"1,234.5\"\nB,\"2,000\"\nC,1.234", "id|x/A|1234.5/B|2000/C|1.234", "as 1234.5"},
                {"id,x\nA,\"0,125\"", "id|x/A|0.125", "0,125 as 0.125"},
                {"x;y\n12,5;1,234", "x|y/12.5|1.234", "12,5 as 12.5"},
                {"x;code\n12,5;250.01", "x|code/12.5|250.01", "12,5 as 12.5"},
                {"id,x\n7.10,1.234\n7.1,412", "id|x/7.10|1.234/7.1|412"},
                {"x\ty\n1.5\t1.234", "x|y/1.5|1.234"},
                {"id;note\nA;1,234\nB;ill\nC;well", "id|note/A|1,234/B|ill/C|well"},
                {"id;day\nA;21.09.2015", "id|day/A|21.09.2015", "date_order => 'dmy'"},
                {"id,day\nA,9/21/2015", "id|day/A|9/21/2015", "date_order => 'mdy'"},
                {"id,day\nA,9/21/2015\nB,21/9/2015", "id|day/A|9/21/2015/B|21/9/2015", "both orders"});
}

TEST(numbers_in_doubt_are_refused)
{
    CHECK_CASES({"id,x\nA,412\nB,\"1,234\"", "line 3 has 1,234 in column \"x\", which is ambiguous"},
                {"id,x\nA,12.5\nB,\"1,234\"", "line 3 has 1,234 in column \"x\", which is ambiguous"},
                {"x,y\n\"1,2\",\"1,234\"", "line 2 has 1,234 in column \"y\", which is ambiguous"},
                {"id;x\nA;412\nB;1.234", "line 3 has 1.234 in column \"x\", which is ambiguous"},
                {"id;x\nA;12,5\nB;1.234", "line 3 has 1.234 in column \"x\", which is ambiguous"},
                {"id;x\nA;<50\nB;<50\nC;1.234", "line 4 has 1.234 in column \"x\", which is ambiguous"},
                {"id\tx\nA\t1.234", "line 2 has 1.234 in column \"x\", which is ambiguous"},
                {"x\n101\n102\n103\n104\n105\n106\n107\n108\n109\n110\n1.234",
                 "line 12 has 1.234 in column \"x\", which is ambiguous"},
                {"id;x\nA;12,5\nB;13.5", "line 2 has 12,5 in column \"x\", but line 3 has 13.5"},
                {"age,codes\n11.5,\"1,2\"", "line 2 has 1,2 in column \"codes\", but line 2 has 11.5"});
}

TEST(a_stated_decimal_mark_settles_doubts)
{
    CHECK_CASES({"id;x\n1,234;1.234", "id|x/1234|1.234", "1,234 as 1234", '.'},
                {"id;x\n1,234;1.234", "id|x/1.234|1234", "1,234 as 1.234", ','},
                {"age,codes\n11.5,\"1,2\"", "age|codes/11.5|1,2", "kept as written: \"codes\"", '.'},
                {"id;x\nA;12.5\nB;1.234", "id|x/A|12.5/B|1.234", "kept as written: \"x\"", ','});
}

static const char *repeated(DtrContext *ctx, const char *start, const char *piece, int times)
{
    TextBuffer text = text_buffer(ctx);
    text_append(&text, start);
    for (int i = 0; i < times; i++)
        text_append(&text, piece);
    return text.text;
}

TEST(limits)
{
    CHECK_CASES({repeated(ctx, "a", ",b", 1600), "line 1 has 1601 columns, and a table can have 1600"},
                {repeated(ctx, "a,b\n1,2", ",", 16382), "a|b/1|2"},
                {repeated(ctx, "a,b\n1,", TEN, 100000), "line 2 is longer than 1000000 bytes"},
                {repeated(ctx, "a,b\n1,\"", "2,3\n", 300000), "line 2 has a quote that is not closed"});
}

static bool decodes(DtrContext *ctx, Span file, CsvEncoding stated, const char *expected)
{
    CsvText decoded;
    Span text = csv_decode(ctx, file, stated, &decoded) ? decoded.text : span_of(ctx->error.message);
    return text.length == strlen(expected) && memcmp(text.bytes, expected, text.length) == 0;
}

TEST(unicode)
{
    CHECK(decodes(ctx, BYTES("\xEF\xBB\xBFx\xC3\xA9\x1A"), CSV_CODE_PAGE, "x\xC3\xA9"));
    CHECK(decodes(ctx, BYTES("\xFF\xFEx\0\xE9\0\xAC\x20\x3D\xD8\0\xDE"), CSV_UNSTATED,
                  "x\xC3\xA9\xE2\x82\xAC\xF0\x9F\x98\x80"));
    CHECK(decodes(ctx, BYTES("\xFE\xFF\0x\0\xE9"), CSV_UTF8, "x\xC3\xA9"));
    CHECK(decodes(ctx, BYTES("x\0,\0y\0"), CSV_UNSTATED, "x,y"));
    CHECK(decodes(ctx, BYTES("\0x\0,\0y"), CSV_UTF16, "x,y"));
    CHECK(decodes(ctx, BYTES("\xFF\xFEx\0\n\0y"), CSV_UNSTATED, "line 2 is not valid UTF-16"));
    CHECK(decodes(ctx, BYTES("\xFF\xFE\x3D\xD8x\0"), CSV_UNSTATED, "line 1 is not valid UTF-16"));
    CHECK(decodes(ctx, BYTES("x\xE0\x80\x80"), CSV_UTF8, "line 1 is not valid UTF-8"));
    CHECK(decodes(ctx, BYTES("x\xED\xA0\x80"), CSV_UTF8, "line 1 is not valid UTF-8"));
}

TEST(only_western_text_is_taken_for_a_code_page)
{
    CsvText decoded;
    REQUIRE(csv_decode(ctx, BYTES("town\r\nS\xE3o Jo\xE3o"), CSV_UNSTATED, &decoded));
    CHECK(decoded.encoding == CSV_CODE_PAGE && decoded.guessed_at == 2);
    CHECK(decodes(ctx, BYTES("sex\n\xCC\n\xC6"), CSV_UNSTATED, "line 2 is not valid UTF-8"));
    CHECK(decodes(ctx, BYTES("x\nS\xC3\xA3o\nJo\xE3o"), CSV_UNSTATED, "line 3 is not valid UTF-8"));
}

TEST(other_formats_are_named)
{
    CHECK(decodes(ctx, BYTES("PK\3\4\0"), CSV_UNSTATED,
                  "the file is a workbook (.xlsx, .ods) or a zip archive, not CSV"));
    CHECK(decodes(ctx, BYTES("\xEF\xBB\xBF<html>"), CSV_UNSTATED, "the file is a web page, not CSV"));
    CHECK(decodes(ctx, BYTES("id,x\n1,\0\0"), CSV_UNSTATED, "line 2 has a NUL byte, which text cannot hold"));
}
