/* One estimate for the sites' joint population, and its contrasts with the reference. */
#ifndef DTR_JOINT_ESTIMATE_H
#define DTR_JOINT_ESTIMATE_H

#include "sites/combination.h"
#include "sites/remarks.h"

typedef struct {
    int n;                /* the sites that give an estimate */
    double patients;      /* theirs */
    const SiteRow **rows; /* of each of them, in the order of the sites */
    Addend *addends;      /* likewise; a hazard ratio's are logarithms */
    Addend mean;          /* NaN if a site that should count cannot */
    Interval value;
    double heterogeneity;
} JointEstimate;

/*
 * `rows` are those of one measure among those of one `rule`. `sizes` has each site's patients in the
 * population, or NaN where that is not known.
 */
JointEstimate joint_estimate(Remarks *remarks, RowSpan rows, RowSpan rule, const double *sizes);

typedef struct {
    Interval difference, ratio;
} JointContrasts;

JointContrasts joint_contrasts(Remarks *remarks, const JointEstimate *rule, const JointEstimate *reference);

#endif
