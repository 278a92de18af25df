/*
 * Every kind of finding: its name, and then the fields of its FindingType. Of several errors, the one that
 * comes first here is raised. Whoever includes this list defines FINDING, as with PostgreSQL's kwlist.h.
 */
#define SERIAL_DATES "If a spreadsheet saved dates as numbers, such as 42067, format them as dates."

FINDING(FINDING_NO_PATIENTS, SEVERITY_FATAL, "no patients",
        "Check the table, and any row-level security on it.", NULL)
FINDING(FINDING_FLAG_AS_TIME, SEVERITY_FATAL, "flag in place of a time",
        "Give the time of the event, with NULL where it did not happen. If these are "
        "times, give them as dates.",
        NULL)
FINDING(FINDING_CODE_AS_TIME, SEVERITY_FATAL, "code in place of NULL",
        "Use NULL where the event did not happen.", NULL)
FINDING(FINDING_YEAR_AND_MONTH, SEVERITY_FATAL, "year and month in place of a date",
        "Make dates of them in a view, with to_date(x::text, 'YYYYMM'), or 'IYYYIW' for weeks.", NULL)
FINDING(FINDING_FAR_TIME, SEVERITY_FATAL, "placeholder time",
        "Use NULL where the event did not happen. The last contact of a patient who is "
        "still followed is the day on which the data were cut.",
        NULL)
FINDING(FINDING_DATE_WITHOUT_ENTRY, SEVERITY_FATAL, "date with no date of entry",
        "Name the column that holds the date of entry, with entry => '...'. " SERIAL_DATES, NULL)
FINDING(FINDING_UNSUITED_STUDY_END, SEVERITY_FATAL, "study_end does not suit entry",
        "Give study_end as entry is given: as a date, or as a number.", NULL)
FINDING(FINDING_SIMILAR_ID, SEVERITY_FATAL, "id differs from a patient's only in zeros",
        "If they are the same patient, give one table's ids a number type. If not, put a "
        "letter before all ids.",
        NULL)
FINDING(FINDING_UNREADABLE_TIME, SEVERITY_ERROR, "unreadable time",
        "Write dates as 2015-03-04, or say what 03/04/2015 means with date_order => "
        "'dmy' or 'mdy'. A year needs all four digits.",
        "unreadable times")
FINDING(FINDING_UNREADABLE_NUMBER, SEVERITY_ERROR, "unreadable number",
        "Write plain numbers with a decimal point, such as 1234.5, or NULL.", "unreadable numbers")
FINDING(FINDING_NUMBER_AMONG_DATES, SEVERITY_ERROR, "number among dates",
        "Write every time in the column as a date, or NULL.", "numbers among dates")
FINDING(FINDING_NO_ID, SEVERITY_ERROR, "missing id", "Give every patient an id.", NULL)
FINDING(FINDING_CONFLICTING_ROWS, SEVERITY_ERROR, "duplicate patient with different values",
        "Keep one row for each patient.", "duplicate patients with different values")
FINDING(FINDING_NO_PERIOD_START, SEVERITY_ERROR, "missing start of enrolment",
        "Give every period its start: if it began earlier, the first day that the records cover.",
        "periods of enrolment with no start")
FINDING(FINDING_NO_ENTRY, SEVERITY_ERROR, "missing entry", "Give every patient a time of entry.",
        "missing times of entry")
FINDING(FINDING_NO_CLUSTER, SEVERITY_ERROR, "missing cluster",
        "Give every patient a cluster. One who shares none can have their id as their own.",
        "missing clusters")
FINDING(FINDING_PLACEHOLDER, SEVERITY_ERROR, "placeholder date",
        "Give the real date, or NULL if the event did not happen.", "placeholder dates")
FINDING(FINDING_INFINITE, SEVERITY_ERROR, "infinite value", "Give the real value, or NULL.",
        "infinite values")
FINDING(FINDING_DISTANT_TIME, SEVERITY_ERROR, "time over 100 years from entry",
        "Give times as dates or in days, with NULL where the event did not happen. " SERIAL_DATES,
        "times over 100 years from entry")
FINDING(FINDING_BEFORE_ENTRY, SEVERITY_ERROR, "end of follow-up before entry",
        "Correct one of the two times.", "deaths and last contacts before entry")
FINDING(FINDING_AFTER_DEATH, SEVERITY_ERROR, "record after death",
        "Correct one of the two times. If the event is not fatal, name it in events, not in death.",
        "records after death")
FINDING(FINDING_NO_DRUG, SEVERITY_ERROR, "missing drug",
        "Name the drug in every row, or make all rows one treatment with drug => NULL.",
        "treatments with no drug")
FINDING(FINDING_NO_START, SEVERITY_ERROR, "missing start",
        "Give every treatment its start; any time before entry will do for one that began earlier.",
        "treatments with an end and no start")
FINDING(FINDING_STOP_BEFORE_START, SEVERITY_ERROR, "stop before start",
        "Correct one of the two times. The stop of a treatment that goes on is NULL.",
        "stops before their start")
FINDING(FINDING_NO_SUPPLY, SEVERITY_ERROR, "missing days' supply",
        "Give the usual supply in a view, as with coalesce(days, 30).", "treatments with no days' supply")
FINDING(FINDING_NEGATIVE_SUPPLY, SEVERITY_ERROR, "negative days' supply",
        "If the row reverses a claim, leave out both it and the claim.", "negative days' supplies")
FINDING(FINDING_PERIOD_REVERSED, SEVERITY_ERROR, "enrolment stops before it starts",
        "Correct one of the two times. The stop of a period that goes on is NULL.",
        "periods of enrolment that stop before they start")
FINDING(FINDING_ENDLESS_PERIOD, SEVERITY_FATAL, "open enrolment with no end of the data",
        "Give dtr.cohort a study_end: the last day for which the records are complete.", NULL)
FINDING(FINDING_NOBODY_LEFT, SEVERITY_FATAL, "no eligible patients",
        "Check that entry and treatment are the right columns, on the same scale.", NULL)
FINDING(FINDING_NO_MARKER, SEVERITY_FATAL, "marker never measured",
        "Check that the ids of the two tables match, and that visits fall after entry.", NULL)
FINDING(FINDING_UNIQUE_CATEGORIES, SEVERITY_FATAL, "category unique to each patient",
        "Leave it out of the covariates, or group its values.", NULL)
FINDING(FINDING_MANY_CATEGORIES, SEVERITY_FATAL, "too many categories",
        "Group its values, or leave it out of the covariates.", NULL)

FINDING(FINDING_NOT_ENROLLED, SEVERITY_WARNING, "no enrolment", "left out",
        "patients with no period of enrolment")
FINDING(FINDING_TREATED_BEFORE_ENTRY, SEVERITY_WARNING, "treated before entry", "left out as ineligible",
        "patients treated before entry")
FINDING(FINDING_ENTRY_AFTER_END, SEVERITY_WARNING, "entry after study_end", "left out",
        "patients who entered after study_end")
/* This and the next six stay together, for time_zero.c. */
FINDING(FINDING_TREATED_BEFORE_ELIGIBLE, SEVERITY_WARNING, "treated before eligible", "left out",
        "patients treated before they were eligible")
FINDING(FINDING_DIED_BEFORE_ELIGIBLE, SEVERITY_WARNING, "died before eligible", "left out",
        "patients who died before they were eligible")
FINDING(FINDING_NEVER_ELIGIBLE, SEVERITY_WARNING, "never eligible", "left out",
        "patients never eligible while followed")
FINDING(FINDING_NEVER_STARTED, SEVERITY_WARNING, "never started", "left out",
        "patients who started no treatment while followed")
FINDING(FINDING_INELIGIBLE_AT_START, SEVERITY_WARNING, "not eligible at first start", "left out",
        "patients not eligible at their first start")
FINDING(FINDING_SHORT_ENROLMENT, SEVERITY_WARNING, "too little enrolment", "left out",
        "patients not enrolled at time zero and through the washout")
FINDING(FINDING_NOT_CURRENT, SEVERITY_WARNING, "not a current user", "left out",
        "patients not already on treatment at time zero")
/* This and the next three stay together, for enrolment.c. */
FINDING(FINDING_DEATH_UNENROLLED, SEVERITY_WARNING, "death after enrolment", "alive when enrolment ended",
        "deaths after enrolment ended")
FINDING(FINDING_EVENT_UNENROLLED, SEVERITY_NOTE, "event after enrolment", "free of it when enrolment ended",
        "events after enrolment ended")
FINDING(FINDING_RECORDS_UNENROLLED, SEVERITY_NOTE, "records after enrolment", "they are not used",
        "patients with measurements or starts after enrolment ended")
FINDING(FINDING_ENROLLED_AGAIN, SEVERITY_NOTE, "enrolled again", "not followed past a break longer than gap",
        "patients who enrolled again after follow-up ended")
FINDING(FINDING_REPEATED_ROW, SEVERITY_WARNING, "duplicate patient", "counted once",
        "duplicate rows of patients")
FINDING(FINDING_EMPTY_ROW, SEVERITY_NOTE, "empty row", "left out", "empty rows among patients")
FINDING(FINDING_UNKNOWN_PATIENT, SEVERITY_WARNING, "visit of unknown patient", "left out",
        "visits of unknown patients")
FINDING(FINDING_UNDATED_VISIT, SEVERITY_WARNING, "visit with no time", "left out",
        "visits with a missing or placeholder time")
FINDING(FINDING_UNKNOWN_TREATED, SEVERITY_WARNING, "treatment of unknown patient", "left out",
        "treatments of unknown patients")
FINDING(FINDING_UNKNOWN_ENROLLED, SEVERITY_WARNING, "enrolment of unknown patient", "left out",
        "periods of enrolment of unknown patients")
FINDING(FINDING_UNDATED_TREATMENT, SEVERITY_WARNING, "treatment with no time", "read as did not happen",
        "treatments with no time")
FINDING(FINDING_REPEATED_TREATMENT, SEVERITY_WARNING, "duplicate treatment", "counted once",
        "duplicate rows of treatments")
FINDING(FINDING_CLOSED_EPISODES, SEVERITY_WARNING, "stops at the end of follow-up",
        "they count as decisions to stop; if they only close the record, make them NULL", NULL)
FINDING(FINDING_STOP_AND_SUPPLY, SEVERITY_WARNING, "both stop and days' supply",
        "a stop is read only where the supply is NULL", NULL)
FINDING(FINDING_NO_STOPS, SEVERITY_WARNING, "no column of stops",
        "each row is a single dose; name its stop or days_supply, or confirm with stop => NULL", NULL)
FINDING(FINDING_NO_LAST_CONTACT, SEVERITY_WARNING, "no last contact", "followed to the last record",
        "patients with no last contact")
FINDING(FINDING_LATE_RECORD, SEVERITY_WARNING, "record after last contact", "followed to the last record",
        "patients with records after their last contact")
FINDING(FINDING_FOLLOWED_PAST_END, SEVERITY_WARNING, "follow-up past study_end", "followed until study_end",
        "patients with records after study_end")
FINDING(FINDING_OPEN_END, SEVERITY_WARNING, "placeholder for never", "read as did not happen",
        "infinite or far-future times of treatment or death")
FINDING(FINDING_NAN, SEVERITY_WARNING, "NaN", "read as NULL", "NaN values")
FINDING(FINDING_NEGATIVE_MARKER, SEVERITY_WARNING, "negative marker", "kept; rules out a root or log scale",
        "negative values of the marker")
FINDING(FINDING_TIED_CATEGORIES, SEVERITY_WARNING, "different categories at one time",
        "the first in byte order is used", "categories contradicted at the same time")
FINDING(FINDING_SIMILAR_CATEGORY, SEVERITY_WARNING, "categories differ only in case or spaces",
        "kept as separate categories", "values that differ from a commoner category only in case or spaces")
FINDING(FINDING_LOOKALIKE_CATEGORY, SEVERITY_WARNING, "categories look alike", "kept as separate categories",
        "values that differ from a commoner category only in a full stop or in how characters are coded")
FINDING(FINDING_PADDED_CATEGORY, SEVERITY_WARNING, "spaces around a category", "read without the spaces",
        "categories with spaces around them")
FINDING(FINDING_CONSTANT_COVARIATE, SEVERITY_WARNING, "constant covariate", "it adjusts for nothing", NULL)
FINDING(FINDING_EMPTY_COVARIATE, SEVERITY_WARNING, "covariate always missing", "it adjusts for nothing", NULL)
FINDING(FINDING_CODES_AS_NUMBERS, SEVERITY_WARNING, "codes read as numbers",
        "it is read as a number, unless a formula puts it in factor()", NULL)
FINDING(FINDING_NUMBERS_AS_CATEGORIES, SEVERITY_WARNING, "numbers read as categories",
        "it is read as categories", NULL)
FINDING(FINDING_DAYS_AMONG_DATES, SEVERITY_WARNING, "numbers beside a date of entry",
        "they are read as days since entry", NULL)
FINDING(FINDING_ASSUMED_UTC, SEVERITY_WARNING, "times with and without a time zone",
        "the latter are read as UTC, unless time_zone names their zone", NULL)
FINDING(FINDING_MIDNIGHTS, SEVERITY_WARNING, "timestamps that are dates", "each stands for its whole day",
        NULL)
FINDING(FINDING_EXCLUDED_OUTCOMES, SEVERITY_WARNING, "exclusion removes outcomes",
        "leaving them out can understate the risk", NULL)
FINDING(FINDING_CODED_VALUE, SEVERITY_WARNING, "value that looks like a code",
        "it is kept; if it stands for unknown, make it NULL", NULL)
FINDING(FINDING_MIXED_UNITS, SEVERITY_WARNING, "values in two separate ranges",
        "they are kept; if they are in two units, convert one", NULL)
FINDING(FINDING_DOUBTFUL_UNIT, SEVERITY_WARNING, "times that may not be days",
        "they are read as days, unless time_unit names their unit", NULL)
FINDING(FINDING_MOSTLY_UNMEASURED, SEVERITY_WARNING, "marker mostly unmeasured",
        "they are kept, but no value of theirs can trigger a rule", NULL)

FINDING(FINDING_NO_VISITS, SEVERITY_NOTE, "no measurement of the marker", "kept",
        "patients with no measurement of the marker")
FINDING(FINDING_EARLY_VISIT, SEVERITY_NOTE, "visit before the lookback", "left out",
        "visits before the lookback")
FINDING(FINDING_SUPERSEDED, SEVERITY_NOTE, "earlier value before entry", "the latest is the value at entry",
        "values before entry replaced by a later one")
FINDING(FINDING_REPEATED_MEASUREMENT, SEVERITY_NOTE, "repeated measurement", "merged; numbers are averaged",
        "repeated measurements merged")
FINDING(FINDING_EMPTY_VISIT_AFTER_DEATH, SEVERITY_NOTE, "empty visit after death", "left out",
        "empty visits after death")
FINDING(FINDING_CONTACT_AFTER_DEATH, SEVERITY_NOTE, "last contact after death", "followed until death",
        "last contacts moved back to death")
FINDING(FINDING_ROUNDED_TIME, SEVERITY_NOTE, "time off by rounding", "read as the time that it nearly equals",
        "times corrected for rounding")
FINDING(FINDING_EVENT_BEFORE_ENTRY, SEVERITY_NOTE, "event before entry", "true from entry on",
        "events before entry")
FINDING(FINDING_VISIT_AFTER_END, SEVERITY_NOTE, "visit after study_end", "left out", "visits after study_end")
FINDING(FINDING_TREATMENT_AFTER_END, SEVERITY_NOTE, "treatment after study_end", "untreated at study_end",
        "starts of treatment after study_end")
FINDING(FINDING_EVENT_AFTER_END, SEVERITY_NOTE, "event after study_end", "free of it at study_end",
        "events after study_end")
FINDING(FINDING_DEATH_AFTER_END, SEVERITY_NOTE, "death after study_end", "alive at study_end",
        "deaths after study_end")
FINDING(FINDING_DEATH_AT_ENTRY, SEVERITY_NOTE, "death on the day of entry", "kept", NULL)
FINDING(FINDING_TREATMENT_AT_ENTRY, SEVERITY_NOTE, "treatment on the day of entry", "kept", NULL)
FINDING(FINDING_JOINED_TREATMENT, SEVERITY_NOTE, "overlapping treatment", "joined to the episode before",
        "rows of treatments joined to an earlier episode")
FINDING(FINDING_STOP_AT_START, SEVERITY_NOTE, "stop at its start",
        "on for that day, or for an instant among clock times", "treatments that stop as they start")
FINDING(FINDING_UNREAD_COLUMN, SEVERITY_NOTE, "treatment given twice", "the column is not read", NULL)
