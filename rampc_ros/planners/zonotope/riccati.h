/* The Riccati recursions: for the optimiser's steps, the tube's feedback and the observer. */

#pragma once

#include "nominal.h"

/* result = left right + result or, without `add`, left right. Entry (i, k) of `left` is at
   left[i * across + k * along]. The rows of the other two are `stride` apart. */
static void multiply(double *result, const double *left, int across, int along, const double *right,
                     int rows, int inner, int length, int stride, int add) {
  for (int i = 0; i < rows; i += 2) {
    const int second = i + 1 < rows;
    const double *a = left + i * across, *b = a + second * across;
    double *upper = result + i * stride, *lower = upper + second * stride;
    int j = 0;
    for (; j + 2 * LANES <= length; j += 2 * LANES) {
      Lanes p = {0}, q = {0}, r = {0}, s = {0};
      if (add)
        p = AT(upper, j), q = AT(upper, j + LANES), r = AT(lower, j), s = AT(lower, j + LANES);
      for (int k = 0; k < inner; k++) {
        const Lanes x = AT(right, k * stride + j), y = AT(right, k * stride + j + LANES);
        p += a[k * along] * x, q += a[k * along] * y, r += b[k * along] * x, s += b[k * along] * y;
      }
      AT(upper, j) = p, AT(upper, j + LANES) = q, AT(lower, j) = r, AT(lower, j + LANES) = s;
    }
    for (; j < length; j += LANES) {
      Lanes p = {0}, r = {0};
      if (add) p = AT(upper, j), r = AT(lower, j);
      for (int k = 0; k < inner; k++) {
        const Lanes x = AT(right, k * stride + j);
        p += a[k * along] * x, r += b[k * along] * x;
      }
      AT(upper, j) = p, AT(lower, j) = r;
    }
  }
}

/* Replaces the rows of `rows` by minus the solution of factor factor^T x = rows. */
static void solve_negated(const double *factor, int count, double *rows, int length, int stride) {
  for (int j = 0; j < length; j += LANES) {
    for (int i = 0; i < count; i++) {
      Lanes sum = -AT(rows, i * stride + j);
      for (int k = 0; k < i; k++) sum -= factor[i * count + k] * AT(rows, k * stride + j);
      AT(rows, i * stride + j) = sum * (1 / factor[i * count + i]);
    }
    for (int i = count - 1; i >= 0; i--) {
      Lanes sum = AT(rows, i * stride + j);
      for (int k = i + 1; k < count; k++) sum -= factor[k * count + i] * AT(rows, k * stride + j);
      AT(rows, i * stride + j) = sum * (1 / factor[i * count + i]);
    }
  }
}

/* Adds the next stage's cost-to-go, seen through `slopes`, to the stage's Hessian and gradient. */
static void add_cost_to_go(Optimiser *o, const double *slopes) {
  const int size = o->nominal->size, stride = o->stride;
  multiply(o->product, o->cost_to_go, stride, 1, slopes, size, size, stride, stride, 0);
  multiply(o->hessian, slopes, 1, stride, o->product, o->width, size, stride, stride, 1);
  multiply(o->gradient, o->cost_slope, 0, 1, slopes, 1, size, stride, stride, 1);
}

/* Minimises the stage's quadratic over the command, unless that is pinned, and leaves the stage's
   cost-to-go. False if there is no minimum. */
static int minimise_stage(Optimiser *o, int pinned, double *gain, double *step) {
  const int size = o->nominal->size, m = o->nominal->inputs, stride = o->stride;
  clear(o->solution, m * stride);
  for (int j = 0; j < m && !pinned; j++) {
    copy(o->factor + j * m, o->hessian + (size + j) * stride + size, m);
    copy(o->solution + j * stride, o->hessian + (size + j) * stride, size);
    o->solution[j * stride + size] = o->gradient[size + j];
  }
  if (!pinned && !factorise(o->factor, m, m)) return 0;
  if (!pinned) solve_negated(o->factor, m, o->solution, padded(size + 1), stride);
  for (int j = 0; j < m; j++) {
    copy(gain + j * size, o->solution + j * stride, size);
    step[j] = o->solution[j * stride + size];
  }
  multiply(o->product, o->hessian + size * stride, 1, stride, o->solution, size, m,
           padded(size + 1), stride, 0);
  for (int i = 0; i < size; i++) {
    o->cost_slope[i] = o->gradient[i] + o->product[i * stride + size];
    for (int j = 0; j <= i; j++)
      o->cost_to_go[i * stride + j] = o->cost_to_go[j * stride + i] =
          o->hessian[i * stride + j] + o->product[i * stride + j];
  }
  return 1;
}

/* Adds weight x^2 / 2 + pull x to the stage's quadratic, where x is the change of each state, each
   command and each command's change. */
static void add_plain_features(Optimiser *o, const double *weights, const double *pulls) {
  const int n = o->nominal->states, m = o->nominal->inputs, size = o->nominal->size;
  const int stride = o->stride, diagonal = stride + 1;
  for (int i = 0; i < n; i++) o->hessian[i * diagonal] = weights[i], o->gradient[i] = pulls[i];
  for (int j = 0; j < m; j++) {
    const int now = size + j, before = n + j;
    o->hessian[now * diagonal] = weights[n + j], o->gradient[now] = pulls[n + j];
    if (size == n) continue;
    const double weight = weights[n + m + j], pull = pulls[n + m + j];
    o->hessian[now * diagonal] += weight, o->hessian[before * diagonal] = weight;
    o->hessian[now * stride + before] = o->hessian[before * stride + now] = -weight;
    o->gradient[now] += pull, o->gradient[before] = -pull;
  }
}

static void clear_stage(Optimiser *o) {
  clear(o->hessian, o->width * o->stride), clear(o->gradient, o->stride);
}

/* Only the gain is of use here, so the pulls may be anything. */
static int regulator_stage(Optimiser *o, const double *weights, int stage, double *feedback) {
  const Nominal *nominal = o->nominal;
  clear_stage(o);
  add_plain_features(o, weights, weights);
  clear(o->cost_slope, nominal->size);
  add_cost_to_go(o, slopes_at(o, stage));
  return minimise_stage(o, 0, feedback + stage * nominal->inputs * nominal->size, o->row);
}

/* Tells whether a matrix's diagonal is all but the same as `before`, which it then replaces. */
static int has_settled(const double *matrix, int size, int stride, double *before) {
  int settled = 1;
  for (int i = 0; i < size; i++) {
    const double now = matrix[i * stride + i];
    settled &= fabs(now - before[i]) <= 1e-3 * now;
    before[i] = now;
  }
  return settled;
}

/* Writes the linear-quadratic regulator along the last linearisation. The last stage is repeated up
   to `iterations` times from `cost_to_go`, which is updated. With none, its feedback stays. */
int tube_feedback(Optimiser *o, const double *weights, double *cost_to_go, int iterations, int last,
                  double *feedback) {
  const int size = o->nominal->size;
  for (int i = 0; i < size; i++) copy(o->cost_to_go + i * o->stride, cost_to_go + i * size, size);
  has_settled(o->cost_to_go, size, o->stride, o->next);
  for (int i = 0; i < iterations; i++) {
    if (!regulator_stage(o, weights, last, feedback)) return 0;
    if (has_settled(o->cost_to_go, size, o->stride, o->next)) break;
  }
  for (int i = 0; i < size; i++) copy(cost_to_go + i * size, o->cost_to_go + i * o->stride, size);
  for (int k = last - 1; k >= 0; k--)
    if (!regulator_stage(o, weights, k, feedback)) return 0;
  return 1;
}

/* One step of a Kalman filter, one sensor at a time. The estimate's correction is `gain` times the
   measurement's deviation from the prediction. */
static void filter_stage(Optimiser *o, const double *process, const double *sensor, int stage,
                         double *covariance, double *gain) {
  const int n = o->nominal->states, stride = o->stride;
  const double *slopes = slopes_at(o, stage);
  clear(gain, n * n);
  for (int s = 0; s < n; s++) {
    if (isinf(sensor[s])) continue;
    const double variance = covariance[s * stride + s] + sensor[s];
    for (int j = 0; j < n; j++)
      o->row[j] = covariance[s * stride + j], o->point[j] = (j == s) - gain[s * n + j];
    for (int i = 0; i < n; i++)
      for (int j = 0; j < n; j++) {
        gain[i * n + j] += o->row[i] / variance * o->point[j];
        covariance[i * stride + j] -= o->row[i] / variance * o->row[j];
      }
  }
  multiply(o->product, slopes, stride, 1, covariance, n, n, padded(n), stride, 0);
  for (int i = 0; i < n; i++)
    for (int j = 0; j <= i; j++) {
      double sum = i == j ? process[i] : 0;
      for (int k = 0; k < n; k++) sum += o->product[i * stride + k] * slopes[j * stride + k];
      covariance[i * stride + j] = covariance[j * stride + i] = sum;
    }
}

/* Writes a Kalman gain for each stage. `sensor` is infinite for a state that is not measured. The
   first stage is repeated up to `iterations` times from `covariance`, which is updated. */
int observer_gains(Optimiser *o, const double *process, const double *sensor, double *covariance,
                   int iterations, int last, double *gains) {
  const int n = o->nominal->states;
  clear(o->hessian, n * o->stride), clear(o->next, n);
  for (int i = 0; i < n; i++) copy(o->hessian + i * o->stride, covariance + i * n, n);
  for (int i = 0; i < iterations && !has_settled(o->hessian, n, o->stride, o->next); i++)
    filter_stage(o, process, sensor, 0, o->hessian, gains);
  for (int i = 0; i < n; i++) copy(covariance + i * n, o->hessian + i * o->stride, n);
  for (int k = 0; k <= last; k++)
    filter_stage(o, process, sensor, k, o->hessian, gains + k * n * n);
  return isfinite(o->hessian[0]);
}
