/* Slabs from the verifier's sets. A set is a table whose rows are [c, S, G], as in StateSet, and a
   slab is a row [a, m, w] that says |a . theta - m| <= w. */

#pragma once

#include <math.h>

#include "interface.h"

#define ROUND_OFF 0x1p-36
/* The LMS estimate takes half of a full step where the bounds are this many slabs wide, squared. */
#define LMS_DAMPING 10.0

static double radius_of(const double *row, int parameters, int width) {
  double sum = 0;
  for (int k = 1 + parameters; k < width; k++) sum += fabs(row[k]);
  return sum;
}

/* Writes a slab for each measured state, which says that a prediction and a reading agree on it. A
   late reading was taken back under the next sample's parameters, which may have drifted. */
void write_slabs(const Sensors *sensors, const double *predicted, int predicted_width,
                 const double *read, int read_width, double *slabs) {
  const int p = sensors->parameters;
  for (int i = 0; i < sensors->count; i++) {
    const double *one = predicted + sensors->states[i] * predicted_width;
    const double *other = read + sensors->states[i] * read_width;
    double *slab = slabs + i * (p + 2), middle = other[0] - one[0];
    double width = radius_of(one, p, predicted_width) + radius_of(other, p, read_width);
    double size = fabs(one[0]) + fabs(other[0]);
    for (int j = 0; j < p; j++) {
      slab[j] = one[1 + j] - other[1 + j];
      middle += slab[j] * sensors->origin[j];
      width += fabs(other[1 + j]) * sensors->drift[j];
      size += fabs(slab[j]) * sensors->magnitude[j];
    }
    slab[p] = middle, slab[p + 1] = width + ROUND_OFF * (width + size) + 1e-100;
  }
}

/* Narrows a box of parameters to what each measured state's slab leaves. False if it is empty. */
int narrow(const Sensors *sensors, const double *slabs, double *lower, double *upper) {
  const int p = sensors->parameters;
  for (const double *slab = slabs; slab < slabs + sensors->count * (p + 2); slab += p + 2) {
    double least = 0, most = 0, size = fabs(slab[p]) + slab[p + 1];
    for (int j = 0; j < p; j++) {
      const double a = slab[j] * lower[j], b = slab[j] * upper[j];
      least += fmin(a, b), most += fmax(a, b), size += fabs(a) + fabs(b);
    }
    /* How far a . theta may rise from its least value, and fall from its greatest. */
    const double rise = slab[p] + slab[p + 1] - least + ROUND_OFF * size;
    const double fall = most - slab[p] + slab[p + 1] + ROUND_OFF * size;
    if (rise < 0 || fall < 0) return 0;
    for (int j = 0; j < p; j++) {
      if (slab[j] == 0) continue;
      const double up = (slab[j] > 0 ? rise : fall) / fabs(slab[j]), low = lower[j];
      const double down = (slab[j] > 0 ? fall : rise) / fabs(slab[j]);
      lower[j] = fmax(low, upper[j] - down), upper[j] = fmin(upper[j], low + up);
    }
  }
  return 1;
}

/* Takes a normalised LMS step, with errors in slab widths and parameters in bound widths. */
void lms_step(int p, const double *slabs, int count, const double *lower, const double *upper,
              const double *estimate, double *next) {
  double squares = LMS_DAMPING;
  for (int j = 0; j < p; j++) next[j] = 0;
  for (const double *slab = slabs; slab < slabs + count * (p + 2); slab += p + 2) {
    double error = slab[p];
    for (int j = 0; j < p; j++) error -= slab[j] * estimate[j];
    for (int j = 0; j < p; j++) {
      const double regressor = slab[j] / slab[p + 1] * (upper[j] - lower[j]) / 2;
      next[j] += error / slab[p + 1] * regressor, squares += regressor * regressor;
    }
  }
  for (int j = 0; j < p; j++) next[j] = estimate[j] + (upper[j] - lower[j]) / 2 * next[j] / squares;
}
