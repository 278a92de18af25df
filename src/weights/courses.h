/*
 * Weights along follow-up: W(t) / K(t), the likelihood ratio of a patient's treatment so far over their
 * chance of not yet being lost.
 *
 * A course is one patient under neighbouring rules that share a trigger, until they leave those rules. Unlike
 * a run, it need not last to any horizon. Its weight can be had at one moment, or at all knots of a grid.
 */
#ifndef DTR_COURSES_H
#define DTR_COURSES_H

#include "weights/calibrator.h"

/* The order within an instant. The decision on treatment is taken between the first two. */
typedef enum { PHASE_EVENT, PHASE_LEAVING, PHASE_START, PHASE_DEATH, PHASE_LOSS } Phase;

typedef struct {
    double time;
    Phase phase;
} Moment;

static inline bool moment_before(Moment a, Moment b)
{
    return a.time < b.time || (a.time == b.time && a.phase < b.phase);
}

/* A moment of one patient, as the models count it. */
typedef struct {
    int32_t waited; /* the times of starting that they passed untreated; -1 once they have started */
    int32_t losses; /* the times of loss before it */
} CoursePoint;

typedef struct {
    GroupSpan rules;
    double left;        /* infinite if they do not leave */
    int32_t history;    /* in Courses.ratios; -1 if it is never triggered */
    uint16_t triggered; /* the knots before the trigger */
    bool is_usual_care;
} Course;

typedef struct {
    int32_t first_course;
    int32_t waited;            /* the times of starting before their own */
    uint16_t untreated, reach; /* the knots before their start, and within their follow-up */
    CoursePoint end;           /* of follow-up, or the last horizon */
} CoursePatient;

typedef struct {
    int32_t n_patients, n_courses;
    CoursePatient *patients; /* and one more, for the number of courses */
    Course *courses;
    RatioPlan ratios;
    int n_knots;
    Moment *knots; /* ascending; see knots.h */
    CoursePoint *knot_points;
} Courses;

/* Up to the last horizon. False on error. */
bool courses_build(DtrContext *ctx, const Weighting *weighting, Courses *courses);
void courses_share(Share *share, Courses *courses);
CoursePoint courses_point(const WeightPlan *plan, double start, Moment moment);
/* How many knots are at or before a moment. */
int courses_knots_up_to(const Courses *courses, Moment moment);

/* Weighs the courses of one patient after another, under one pair of fits. */
typedef struct CourseWeigher CourseWeigher;
double course_weigher_bytes(const Courses *courses, const WeightPlan *plan);
CourseWeigher *course_weigher(DtrContext *ctx, const Courses *courses, const WeightPlan *plan);
/* Takes the latest fits of a weigher; with NULL, every weight is 1. */
void course_weigher_use(CourseWeigher *weigher, const Weigher *fits, bool calibrated);
/* If the weights are calibrated, it also fills tilts[rule] for the course's rules: a further factor. */
double course_weight(const CourseWeigher *weigher, int32_t patient, const Course *course, CoursePoint point,
                     double *tilts);
/* Comes before course_weights for each patient. */
void course_weigher_turn_to(CourseWeigher *weigher, int32_t patient);
/* At the first n knots, all of which the course reaches. They last until the next call. */
const double *course_weights(CourseWeigher *weigher, const Course *course, int n);
/* The weights of the last such call, calibrated for one of the course's rules. */
const double *course_weights_under(CourseWeigher *weigher, int rule);

#endif
