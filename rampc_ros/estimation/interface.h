/* What enclosure.py and enclosure.h exchange. Python reads this file too. */

#pragma once

/* The indices of the measured states, and the centre, drift and magnitude of each parameter. */
typedef struct {
  int count, parameters;
  const int *states;
  const double *origin, *drift, *magnitude;
} Sensors;

void write_slabs(const Sensors *, const double *, int, const double *, int, double *);
int narrow(const Sensors *, const double *, double *, double *);
void lms_step(int, const double *, int, const double *, const double *, const double *, double *);
