#include "weights/courses.h"

#include <math.h>
#include <string.h>

#include "stats/vector.h"
#include "weights/knots.h"

#define POLL_EVERY 4096
#define MOST_COURSES 1000000000
#define MEMORY_ADVICE "Use fewer rules or patients, or raise dtr.max_memory."

CoursePoint courses_point(const WeightPlan *plan, double start, Moment moment)
{
    CoursePoint point = {-1, plan->dropout ? dropout_times_before(plan->dropout, moment.time) : 0};
    if (moment_before(moment, (Moment){start, PHASE_START})) {
        double decided = moment.time - (moment.phase == PHASE_EVENT ? TIME_TOLERANCE : 0);
        point.waited = plan->weighted ? initiation_times_up_to(&plan->initiation, decided) : 0;
    }
    return point;
}

int courses_knots_up_to(const Courses *courses, Moment moment)
{
    int low = 0, high = courses->n_knots;
    while (low < high) {
        int middle = (low + high) / 2;
        if (moment_before(moment, courses->knots[middle]))
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

typedef struct {
    const Weighting *weighting;
    Courses *courses;
    Followers triggered; /* only its histories: one for each patient and trigger */
    size_t capacity;     /* of both lists */
} Builder;

static uint16_t knots_before_decision(const Courses *courses, double time)
{
    return (uint16_t)courses_knots_up_to(courses, (Moment){time, PHASE_EVENT});
}

static int32_t history_of(Followers *triggered, int32_t patient, double trigger)
{
    for (int32_t i = triggered->n_histories - 1; i >= 0 && triggered->histories[i].patient == patient; i--)
        if (triggered->histories[i].trigger == trigger)
            return i;
    triggered->histories[triggered->n_histories] = (History){patient, false, trigger, trigger};
    return triggered->n_histories++;
}

static void add_patient(Builder *builder, int32_t patient, const RegimeSpan *spans, int n_spans)
{
    const Weighting *weighting = builder->weighting;
    Courses *courses = builder->courses;
    double start = weighting->cohort->treatment[patient];
    Moment end = {fmin(weighting->cohort->last_contact[patient], number_list_last(weighting->horizons)),
                  PHASE_LOSS};
    courses->patients[patient] = (CoursePatient){
        .first_course = courses->n_courses,
        .waited =
            courses_point(weighting->plan, INFINITY, (Moment){fmin(start, end.time), PHASE_START}).waited - 1,
        .untreated = knots_before_decision(courses, start),
        .reach = (uint16_t)courses_knots_up_to(courses, end),
        .end = courses_point(weighting->plan, start, end)};
    for (int s = 0; s < n_spans; s++) {
        const RegimeSpan *span = &spans[s];
        bool triggered = span->trigger <= fmin(start, end.time);
        Course course = {regime_span_rules(span), span->left <= end.time ? span->left : INFINITY,
                         triggered ? history_of(&builder->triggered, patient, span->trigger) : -1,
                         knots_before_decision(courses, triggered ? span->trigger : INFINITY),
                         isnan(span->trigger)};
        /* Spans come in descending order, and those of the continuum that are never triggered are alike. */
        Course *before = s > 0 ? &courses->courses[courses->n_courses - 1] : NULL;
        if (before && !triggered && before->history < 0 && span->last < weighting->regimes->immediate)
            before->rules.first = course.rules.first;
        else
            courses->courses[courses->n_courses++] = course;
    }
}

static bool make_room(DtrContext *ctx, Builder *builder)
{
    size_t n_rules = (size_t)builder->weighting->regimes->n;
    if ((size_t)builder->courses->n_courses + n_rules <= builder->capacity)
        return true;
    builder->capacity += builder->capacity / 2 + (size_t)builder->courses->n_patients + n_rules;
    if (builder->capacity > MOST_COURSES) {
        context_fail(ctx, DTR_PAST_LIMIT, "there are too many patients for so many rules");
        return context_hint(ctx, "Compare fewer rules in each call.");
    }
    if (!context_afford(ctx, (double)builder->capacity * (sizeof(Course) + sizeof(History)),
                        "following the rules", MEMORY_ADVICE))
        return false;
    builder->courses->courses =
        context_resize(ctx, builder->courses->courses, builder->capacity, sizeof(Course));
    builder->triggered.histories =
        context_resize(ctx, builder->triggered.histories, builder->capacity, sizeof(History));
    return true;
}

bool courses_build(DtrContext *ctx, const Weighting *weighting, Courses *courses)
{
    const Cohort *cohort = weighting->cohort;
    const WeightPlan *plan = weighting->plan;
    *courses = (Courses){.n_patients = cohort->n,
                         .patients = NEW_SHARED(ctx, CoursePatient, cohort->n + 1),
                         .courses = NEW_SHARED(ctx, Course, 1)};
    courses->knots = knots_place(ctx, weighting, &courses->n_knots);
    courses->knot_points = NEW(ctx, CoursePoint, courses->n_knots);
    for (int j = 0; j < courses->n_knots; j++)
        courses->knot_points[j] = courses_point(plan, INFINITY, courses->knots[j]);

    Builder builder = {
        .weighting = weighting, .courses = courses, .triggered.histories = NEW(ctx, History, 1)};
    RegimeSpan *spans = NEW(ctx, RegimeSpan, weighting->regimes->n);
    for (int32_t patient = 0; patient < cohort->n; patient++) {
        if (!make_room(ctx, &builder))
            return false;
        add_patient(&builder, patient, spans, regime_spans(weighting->regimes, cohort, patient, spans));
        if (patient % POLL_EVERY == 0)
            context_poll(ctx);
    }
    courses->patients[cohort->n].first_course = courses->n_courses;
    bool built = !plan->weighted || ratio_plan_build(ctx, cohort, &plan->initiation, &builder.triggered,
                                                     false, weighting->regimes->grace, &courses->ratios);
    context_free(ctx, builder.triggered.histories);
    context_free(ctx, spans);
    courses->courses = context_resize(ctx, courses->courses, (size_t)courses->n_courses, sizeof(Course));
    return built;
}

void courses_share(Share *share, Courses *courses)
{
    SHARE_ARRAY(share, courses->patients, courses->n_patients + 1);
    SHARE_ARRAY(share, courses->courses, courses->n_courses);
    ratio_plan_share(share, &courses->ratios);
    SHARE_ARRAY(share, courses->knots, courses->n_knots);
    SHARE_ARRAY(share, courses->knot_points, courses->n_knots);
}

struct CourseWeigher {
    const Courses *courses;
    const WeightPlan *plan;
    bool weighted;
    RatioHazards hazards;
    const Staying *staying;       /* NULL if loss is not weighted for */
    const Calibrator *calibrator; /* NULL for plain weights */
    double *workspace;

    /* For the patient in turn, at each knot: 1 / K; the weight before any trigger; and that of one course. */
    int32_t patient;
    double *for_loss, *waiting, *weights;

    /* Of the latest course: its weights, and their tilts. From knot `n_untreated` on, all have one tilt. */
    const double *plain;
    int n_plain, n_untreated;
    Tilt *tilts;
    double *tilted;
};

double course_weigher_bytes(const Courses *courses, const WeightPlan *plan)
{
    return (double)ratio_workspace_size(&courses->ratios, &plan->initiation) * sizeof(double);
}

CourseWeigher *course_weigher(DtrContext *ctx, const Courses *courses, const WeightPlan *plan)
{
    CourseWeigher *weigher = NEW(ctx, CourseWeigher, 1);
    *weigher = (CourseWeigher){
        .courses = courses,
        .plan = plan,
        .workspace = NEW(ctx, double, ratio_workspace_size(&courses->ratios, &plan->initiation)),
        .for_loss = NEW(ctx, double, courses->n_knots),
        .waiting = NEW(ctx, double, courses->n_knots),
        .weights = NEW(ctx, double, courses->n_knots),
        .tilts = NEW(ctx, Tilt, courses->n_knots + 1),
        .tilted = NEW(ctx, double, courses->n_knots)};
    return weigher;
}

void course_weigher_use(CourseWeigher *weigher, const Weigher *fits, bool calibrated)
{
    weigher->calibrator = calibrated ? fits->calibrator : NULL;
    weigher->weighted = fits && fits->starting;
    weigher->staying = weigher->weighted && dropout_has_terms(weigher->plan->dropout) ? fits->staying : NULL;
    if (weigher->weighted)
        weigher->hazards = ratio_hazards(&weigher->courses->ratios, &weigher->plan->initiation,
                                         fits->starting, weigher->workspace);
    for (int j = 0; j < weigher->courses->n_knots; j++)
        weigher->for_loss[j] = 1;
}

static double ratio_of(const CourseWeigher *weigher, int32_t patient, const Course *course, int32_t waited)
{
    if (course->is_usual_care)
        return 1;
    bool started = waited < 0;
    return ratio_at(&weigher->hazards, patient, course->history,
                    started ? weigher->courses->patients[patient].waited : waited, started);
}

double course_weight(const CourseWeigher *weigher, int32_t patient, const Course *course, CoursePoint point,
                     double *tilts)
{
    if (!weigher->weighted)
        return 1;
    double ratio = ratio_of(weigher, patient, course, point.waited);
    double for_loss = weigher->staying ? exp(staying_hazard(weigher->staying, patient, point.losses)) : 1;
    if (!weigher->calibrator)
        return ratio * for_loss;
    Tilt tilt = calibrator_tilt(weigher->calibrator, patient, course->rules.first, point.waited, ratio);
    for (int rule = course->rules.first; rule <= course->rules.last; rule++)
        tilts[rule] = tilt_under(&tilt, rule);
    return ratio * for_loss *
           calibrator_tilt_of_staying(weigher->calibrator, patient, point.losses, for_loss);
}

/* The cumulative hazard of starting, at the first n knots. */
static void fill_waiting_hazard(const CourseWeigher *weigher, int32_t patient, int n, double *hazard)
{
    const HazardRows *rows = &weigher->hazards.lived;
    int32_t row = weigher->hazards.first_lived[patient], end = weigher->hazards.first_lived[patient + 1];
    double passed = 0;
    for (int j = 0; j < n; j++) {
        int32_t waited = weigher->courses->knot_points[j].waited;
        for (; row < end && rows->to[row] <= waited; row++)
            passed += rows->risk[row] * (rows->cumulative[rows->to[row]] - rows->cumulative[rows->from[row]]);
        hazard[j] = passed;
        if (row < end && rows->from[row] < waited)
            hazard[j] += rows->risk[row] * (rows->cumulative[waited] - rows->cumulative[rows->from[row]]);
    }
}

void course_weigher_turn_to(CourseWeigher *weigher, int32_t patient)
{
    const CoursePatient *own = &weigher->courses->patients[patient];
    weigher->patient = patient;
    if (!weigher->weighted)
        return;
    if (weigher->staying) {
        int32_t row = weigher->plan->dropout->model.first_row[patient];
        for (int j = 0; j < own->reach; j++)
            weigher->for_loss[j] =
                staying_hazard_from(weigher->staying, patient, weigher->courses->knot_points[j].losses, &row);
        vector_exp(weigher->for_loss, weigher->for_loss, own->reach);
        for (int j = 0; weigher->calibrator && j < own->reach; j++)
            weigher->for_loss[j] *= calibrator_tilt_of_staying(
                weigher->calibrator, patient, weigher->courses->knot_points[j].losses, weigher->for_loss[j]);
    }
    int n = own->untreated < own->reach ? own->untreated : own->reach;
    fill_waiting_hazard(weigher, patient, n, weigher->waiting);
    vector_exp(weigher->waiting, weigher->waiting, n);
    vector_multiply(weigher->waiting, weigher->waiting, weigher->for_loss, n);
}

static const double *plain_weights(CourseWeigher *weigher, const Course *course, int n)
{
    if (!weigher->weighted || course->is_usual_care)
        return weigher->for_loss;
    if (n <= course->triggered)
        return weigher->waiting;
    int j = course->triggered, untreated = weigher->courses->patients[weigher->patient].untreated;
    memcpy(weigher->weights, weigher->waiting, (size_t)j * sizeof *weigher->weights);
    for (; j < n && j < untreated; j++)
        weigher->weights[j] = weigher->for_loss[j] * ratio_of(weigher, weigher->patient, course,
                                                              weigher->courses->knot_points[j].waited);
    if (j < n)
        vector_scale(weigher->weights + j, ratio_of(weigher, weigher->patient, course, -1),
                     weigher->for_loss + j, n - j);
    return weigher->weights;
}

const double *course_weights(CourseWeigher *weigher, const Course *course, int n)
{
    weigher->plain = plain_weights(weigher, course, n);
    if (!weigher->calibrator)
        return weigher->plain;
    int untreated = weigher->courses->patients[weigher->patient].untreated;
    weigher->n_plain = n;
    weigher->n_untreated = untreated < n ? untreated : n;
    for (int j = 0; j <= weigher->n_untreated; j++) {
        bool waits = j < weigher->n_untreated;
        weigher->tilts[j] = calibrator_tilt(weigher->calibrator, weigher->patient, course->rules.first,
                                            waits ? weigher->courses->knot_points[j].waited : -1,
                                            waits ? weigher->plain[j] / weigher->for_loss[j] : NAN);
    }
    return weigher->plain;
}

const double *course_weights_under(CourseWeigher *weigher, int rule)
{
    int j = 0;
    for (; j < weigher->n_untreated; j++)
        weigher->tilted[j] = weigher->plain[j] * tilt_under(&weigher->tilts[j], rule);
    vector_scale(weigher->tilted + j, tilt_under(&weigher->tilts[j], rule), weigher->plain + j,
                 weigher->n_plain - j);
    return weigher->tilted;
}
