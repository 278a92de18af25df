/* GSL, loaded so that the server's other extensions do not notice it. */
#ifndef DTR_GSL_CALLS_H
#define DTR_GSL_CALLS_H

/* Raises an error if GSL is missing. No function of GSL may be called before this. */
void gsl_calls_init(void);

#endif
