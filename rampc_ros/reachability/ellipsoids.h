/* An ellipsoid round many generators. Linear maps carry it exactly, whereas a parallelotope that is
   wrapped again and again grows each time.

   The ellipsoid of a matrix Q is the set of points x with (c . x)^2 <= c' Q c for every c. For any
   positive weights w, Cauchy's inequality puts the sum of the ellipsoids of Q_1, Q_2, ... inside
   that of (w_1 + w_2 + ...) (Q_1 / w_1 + Q_2 / w_2 + ...). A generator g is the ellipsoid of g g'.
   Only the lower triangle of a matrix is stored. */

#pragma once

#include "zonotopes.h"

/* Round-off moves entry (i, j) of such a sum, or of its Cholesky factor's square, by less than
   2^-39 sqrt(Q_ii Q_jj). With up to 2^10 rows, this share of the diagonal outweighs that. */
#define DIAGONAL_ROUND_OFF 1e-8

/* Writes a matrix whose ellipsoid holds the generators in `whitened`, with the ball among them. The
   weights are the terms' lengths once each row is multiplied by its `metric`. */
static void enclose(Set *set, const double *metric, int rows, int length, double *shape) {
  double *shares = set->lengths, *weighted = set->sorted, ball = 0, sum = 0;
  clear(shares, length);
  for (int i = 0; i < rows; i++)
    for (int j = 0; j < length; j += LANES) {
      const Lanes entries = metric[i] * AT(whitened_row(set, i), j);
      AT(shares, j) += entries * entries;
    }
  const int first = set->parameters, last = first + set->ball.size;
  for (int j = first; j < last; j++) ball += shares[j];
  const double ball_weight = sqrt(ball) + 1e-30;
  for (int j = 0; j < length; j++) {
    const int round = first <= j && j < last;
    shares[j] = round ? ball_weight : sqrt(shares[j]) + 1e-30;
    sum += round ? 0 : shares[j];
  }
  const double all_weights = sum + ball_weight;
  for (int j = 0; j < length; j += LANES) AT(shares, j) = all_weights / AT(shares, j);
  for (int i = 0; i < rows; i++) {
    const double *row = whitened_row(set, i);
    for (int j = 0; j < length; j += LANES) AT(weighted, j) = AT(shares, j) * AT(row, j);
    for (int k = 0; k <= i; k++) shape[i * rows + k] = dot(weighted, whitened_row(set, k), length);
    shape[i * rows + i] = shape[i * rows + i] * (1 + DIAGONAL_ROUND_OFF) + 1e-150;
  }
}

/* Makes the ball hold the ellipsoid of `shape`, which it overwrites. False if that is not finite. */
static int fill_ball(Set *set, double *shape, int rows) {
  for (int i = 0; i < rows; i++) shape[i * rows + i] *= 1 + DIAGONAL_ROUND_OFF;
  if (!factorise(shape, rows, rows)) return 0;
  for (int i = 0; i < rows; i++) {
    double *ball = row_of(set, i) + set->parameters;
    clear(ball, set->ball.size), copy(ball, shape + i * rows, i + 1);
  }
  return 1;
}

/* Tells whether the ellipsoid of `inner`, which it overwrites, lies in that of `outer`. It does if
   the difference of the two matrices has a Cholesky factor. */
static int lies_within(double *inner, const double *outer, int rows) {
  for (int i = 0; i < rows; i++) {
    for (int k = 0; k <= i; k++) inner[i * rows + k] = outer[i * rows + k] - inner[i * rows + k];
    inner[i * rows + i] -= DIAGONAL_ROUND_OFF * outer[i * rows + i];
  }
  return factorise(inner, rows, rows);
}
