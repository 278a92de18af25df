/* Takes the figures out of a text. */
#pragma once

/* Makes each number, date or time a #, in place. Digits in a word, or in a quoted name or rule, stay. */
char *mask_numbers(char *text);
