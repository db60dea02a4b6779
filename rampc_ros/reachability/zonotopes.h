/* The set that holds the truth, and the operations that only ever enlarge it.

   Its rows are the states, the earlier commands, the observer's states and, within a sample, that
   sample's command. Row i is centre[i] + generators[i] . xi +- box[i] with xi in [-1, 1]^columns.
   The first coefficients of xi are the parameters: theta = middle + half * xi. The box of an
   earlier command may stand for a signal that changes, so it is never turned into a generator.
   The coefficients after the parameters' may form a ball. */

#pragma once

#include "functions.h"

/* What is less than this share of a row's radius stays in the box, and gets no generator. */
#define SMALL 1e-3

typedef struct {
  int states, rows, parameters, columns, stride;
  double *centre, *box, *generators, *middle, *half;
  Ball ball;
  /* Scratch memory. */
  double *whitened, *basis, *sizes, *masses, *losses, *sorted, *lengths, *growth, *metric;
  float *directions;
  int *mates, *hosts;
  Terms terms;
} Set;

static inline double *row_of(const Set *set, int row) {
  return set->generators + (size_t)row * set->stride;
}

static inline double radius_of(const Set *set, int row) {
  return row_span(&set->ball, row_of(set, row), padded(set->columns)) + set->box[row];
}

/* Copies all that a sample changes. */
static void copy_set(Set *to, const Set *from) {
  to->rows = from->rows, to->parameters = from->parameters;
  to->stride = from->stride, to->columns = from->columns;
  copy(to->generators, from->generators, from->rows * from->stride);
  copy(to->centre, from->centre, from->rows), copy(to->box, from->box, from->rows);
  copy(to->middle, from->middle, from->parameters), copy(to->half, from->half, from->parameters);
}

static void empty_row(Set *set, int row, double centre) {
  clear(row_of(set, row), padded(set->columns));
  set->centre[row] = centre, set->box[row] = 0;
}

/* The generators past the last column are zero, so a new column starts as zeros. */
static inline double *new_column(Set *set) { return set->generators + set->columns++; }

/* Adds the segment from -vector to vector to the states. What is small beside a state's `radius`,
   or lies along one axis, goes into the box. */
static void add_segment(Set *set, const double *vector, const double *radius) {
  int large = 0;
  for (int i = 0; i < set->states; i++) large += fabs(vector[i]) > SMALL * radius[i];
  double *column = large > 1 ? new_column(set) : NULL;
  for (int i = 0; i < set->states; i++) {
    if (column) column[i * set->stride] = vector[i];
    else set->box[i] += fabs(vector[i]);
  }
}

static void box_to_column(Set *set, int row) {
  new_column(set)[row * set->stride] = set->box[row];
  set->box[row] = 0;
}

/* Describes the set over another interval of one parameter, which may also have moved by `drift`.
   After a long move it is tighter to `forget` how the set depends on that parameter. */
static void change_parameter(Set *set, int j, double low, double high, double drift, int forget) {
  const double middle = (low + high) / 2, half = half_width(low, high);
  double *moved = drift > 0 ? new_column(set) : NULL;
  for (int i = 0; i < set->rows; i++) {
    double *entry = row_of(set, i) + j;
    if (*entry == 0) continue;
    const double slope = forget ? 0 : *entry / set->half[j];
    const double shift = slope * (middle - set->middle[j]);
    if (moved) moved[i * set->stride] = forget ? *entry : slope * drift;
    *entry = slope * half;
    set->centre[i] += shift;
    set->box[i] += round_off(fabs(set->centre[i]) + fabs(shift) + fabs(*entry) +
                             (forget ? 0 : fabs(slope) * drift));
  }
  set->middle[j] = middle, set->half[j] = half;
}

static inline double *whitened_row(const Set *set, int row) {
  return set->whitened + (size_t)row * set->stride;
}

/* Chooses a triangular basis in which the rows in `whitened` are about round. Any is sound. */
static int choose_basis(Set *set, double *basis, int rows, int length) {
  for (int i = 0; i < rows; i++) {
    for (int j = 0; j <= i; j++)
      basis[i * rows + j] = dot(whitened_row(set, i), whitened_row(set, j), length);
    basis[i * rows + i] = basis[i * rows + i] * (1 + 1e-6) + 1e-150;
  }
  return factorise(basis, rows, rows);
}

/* Replaces X in `whitened` by Y with X = basis Y. The round-off in an entry of X is at most that of
   its entry of |basis| |Y|. */
static void whiten(Set *set, const double *basis, int rows, int length) {
  for (int i = 0; i < rows; i++) {
    const double inverse = 1 / basis[i * rows + i];
    for (int j = 0; j < i; j++)
      add_term(&set->terms, -basis[i * rows + j] * inverse, whitened_row(set, j));
    add_term(&set->terms, inverse, whitened_row(set, i));
    write_sum(whitened_row(set, i), &set->terms, length);
  }
}

/* Entry i of |basis| sizes. */
static double extent(const double *basis, const double *sizes, int rows, int i) {
  double sum = 0;
  for (int j = 0; j <= i; j++) sum += fabs(basis[i * rows + j]) * sizes[j];
  return sum;
}

/* Appends the generators of the parallelotope basis [-sizes, sizes]. */
static void add_parallelotope(Set *set, const double *basis, const double *sizes, int rows) {
  for (int j = 0; j < rows; j++) {
    double *column = new_column(set);
    for (int i = j; i < rows; i++) column[i * set->stride] = basis[i * rows + j] * sizes[j];
    set->box[j] += round_off(extent(basis, sizes, rows, j));
  }
}
