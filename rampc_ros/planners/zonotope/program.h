/* The quadratic program about a trajectory, and a primal-dual interior-point method for it.

   Every bound is soft, with a quadratic penalty so stiff that a bound which can be kept is kept to
   about a thousandth of its scale. So the program always has a solution. */

#pragma once

#include "obstacles.h"
#include "riccati.h"

#define STIFFNESS 3e4 /* The weight of a broken bound, in typical stages. */

static inline int plain_features(const Nominal *nominal) {
  return nominal->states + 2 * nominal->inputs;
}

/* The derivative of a feature that is neither a state nor a command, nor a command's change. */
static inline double *feature_row(const Optimiser *o, int stage, int feature) {
  const int plain = plain_features(o->nominal);
  return o->rows + ((size_t)stage * (o->count - plain) + feature - plain) * o->stride;
}

/* Writes how far the last stage is from being steady. */
static void find_unsteadiness(Optimiser *o, const Task *task, const double *vectors,
                              const double *inputs, double *unsteady) {
  const Nominal *nominal = o->nominal;
  const double *vector = vectors + nominal->horizon * nominal->size;
  next_vector(o, task->parameters, nominal->horizon, vector,
              inputs + nominal->horizon * nominal->inputs, o->next, NULL);
  for (int i = 0; i < nominal->size; i++)
    unsteady[i] = (o->next[i] - vector[i]) * task->steadiness[i];
}

static inline void add_bound(Optimiser *o, int feature, int side, double sign, double excess) {
  if (excess > -30)
    o->bounds[o->bound_count++] = (Bound){feature, 2 * feature + side, sign, .excess = excess};
}

/* Linearises the dynamics, the features and the bounds about a trajectory. */
static void set_up(Optimiser *o, const Task *task, const Trajectory *trajectory) {
  const Nominal *nominal = o->nominal;
  const int n = nominal->states, m = nominal->inputs, size = nominal->size;
  const int features = nominal->features, plain = plain_features(nominal);
  linearise(o, task->parameters, trajectory, nominal->horizon, NULL, NULL);
  find_unsteadiness(o, task, trajectory->vectors, trajectory->inputs, o->unsteady);
  o->bound_count = 0;
  for (int k = 0; k <= nominal->horizon; k++) {
    const double *vector = trajectory->vectors + k * size;
    if (features > plain)
      call(o, nominal->extra_slopes, vector, trajectory->inputs + k * m, task->parameters, NULL, k,
           o->extra_slopes, NULL);
    for (int f = 0, at = k * features; f < features; f++, at++) {
      const double value = trajectory->features[at], unit = 1 / nominal->scales[f];
      if (f >= plain) {
        copy(feature_row(o, k, f), o->extra_slopes + (f - plain) * (n + m), n);
        copy(feature_row(o, k, f) + size, o->extra_slopes + (f - plain) * (n + m) + n, m);
      }
      if (f >= n && f < n + m && is_pinned(o, task, k)) continue;
      add_bound(o, k * o->count + f, 0, unit, (value - task->upper[at]) * unit);
      add_bound(o, k * o->count + f, 1, -unit, (task->lower[at] - value) * unit);
    }
    if (!task->obstacles.count) continue;
    find_gaps(o, task, k, vector);
    for (int s = 0; s < SECTORS; s++) {
      for (int d = 0; d < nominal->dimensions; d++)
        feature_row(o, k, features + s)[nominal->position[d]] = o->away[3 * s + d];
      if (nominal->body.count)
        feature_row(o, k, features + s)[nominal->body.heading] = o->away[3 * s + 2];
      o->pressed[k * SECTORS + s] = pressed_in(o, task, k, s);
      add_bound(o, k * o->count + features + s, 0, 1 / nominal->obstacle_scale, o->gaps[s]);
    }
  }
}

/* Starts each feature's weight and pull afresh from the cost. `damping` shortens the step. */
static void weigh_cost(Optimiser *o, const Task *task, const Trajectory *trajectory,
                       double damping) {
  const Nominal *nominal = o->nominal;
  const int features = nominal->features, n = nominal->states;
  for (int k = 0; k <= nominal->horizon; k++) {
    double *weights = o->weights + k * o->count, *pulls = o->pulls + k * o->count;
    for (int f = 0, at = k * features; f < features; f++, at++) {
      weights[f] = task->weights[at];
      pulls[f] = weights[f] * (trajectory->features[at] - task->targets[at]);
    }
    if (nominal->cost >= 0) pulls[nominal->cost] = weights[nominal->cost], weights[nominal->cost] = 0;
    for (int f = features, at = k * SECTORS; f < o->count; f++, at++) {
      const int pressed = task->cushions && task->obstacles.count && o->pressed[at] > 0;
      weights[f] = pressed ? task->cushions[2 * k + 1] : 0;
      pulls[f] = pressed ? weights[f] * o->pressed[at] : 0;
    }
    for (int f = n; f < n + nominal->inputs; f++)
      weights[f] += damping * task->typical / (nominal->scales[f] * nominal->scales[f]);
  }
}

/* Adds a feature with this derivative to the stage's quadratic. */
static void add_row(Optimiser *o, const double *row, double weight, double pull) {
  for (int i = 0; i < o->width; i++) {
    if (row[i] == 0) continue;
    o->gradient[i] += pull * row[i];
    for (int j = 0; j < o->stride; j += LANES)
      AT(o->hessian, i * o->stride + j) += weight * row[i] * AT(row, j);
  }
}

/* Writes the derivative of one entry of the last stage's unsteadiness into `row`. */
static const double *unsteady_row(Optimiser *o, const Task *task, int i) {
  const double *slopes = slopes_at(o, o->nominal->horizon) + i * o->stride;
  for (int j = 0; j < o->stride; j++) o->row[j] = (slopes[j] - (i == j)) * task->steadiness[i];
  return o->row;
}

/* Minimises the weighted features under the linearised dynamics, and writes how each changes. */
static int solve_weighted(Optimiser *o, const Task *task) {
  const Nominal *nominal = o->nominal;
  const int n = nominal->states, m = nominal->inputs, size = nominal->size, last = nominal->horizon;
  const int plain = plain_features(nominal);
  const double stiffness = STIFFNESS * task->typical;
  for (int k = last; k >= 0; k--) {
    const double *weights = o->weights + k * o->count, *pulls = o->pulls + k * o->count;
    clear_stage(o);
    add_plain_features(o, weights, pulls);
    for (int f = plain; f < o->count; f++)
      if (weights[f] != 0 || f == nominal->cost)
        add_row(o, feature_row(o, k, f), weights[f], pulls[f]);
    for (int i = 0; i < size && k == last; i++)
      add_row(o, unsteady_row(o, task, i), stiffness, stiffness * o->unsteady[i]);
    if (k < last) add_cost_to_go(o, slopes_at(o, k));
    if (!minimise_stage(o, is_pinned(o, task, k), o->gains + k * m * size, o->steps + k * m))
      return 0;
  }
  double *point = o->point;
  clear(point, o->stride);
  for (int k = 0; k <= last; k++) {
    double *changes = o->changes + k * o->count;
    for (int i = 0; i < n; i++) changes[i] = point[i];
    for (int j = 0; j < m; j++) {
      double change = o->steps[k * m + j];
      for (int i = 0; i < size; i++) change += o->gains[(k * m + j) * size + i] * point[i];
      changes[n + j] = point[size + j] = change;
      changes[n + m + j] = size > n ? change - point[n + j] : 0;
    }
    for (int f = plain; f < (task->obstacles.count ? o->count : nominal->features); f++)
      changes[f] = dot(feature_row(o, k, f), point, o->stride);
    for (int i = 0; i < size; i++)
      o->next[i] = dot(k < last ? slopes_at(o, k) + i * o->stride : unsteady_row(o, task, i), point,
                       o->stride);
    for (int i = 0; i < size; i++) point[i] = o->next[i];
  }
  for (int i = 0; i < size; i++) o->unsteady[o->stride + i] = o->unsteady[i] + point[i];
  return isfinite(norm(point, o->stride));
}

static inline double excess_after(const Optimiser *o, const Bound *bound) {
  return bound->excess + bound->sign * o->changes[bound->feature];
}

/* Leaves the solution in the optimiser's steps and gains, and its multipliers in the bounds. A gap
   of `tolerance` between the primal and the dual cost is good enough. False if none was found. */
static int solve_program(Optimiser *o, const Task *task, const Trajectory *trajectory,
                         const double *multipliers, double damping, double tolerance) {
  Bound *const end = o->bounds + o->bound_count;
  const double softness = 1 / (STIFFNESS * task->typical), count = o->bound_count;
  double largest = 0, worst = 0;
  for (Bound *b = o->bounds; b < end; b++) largest = greater(largest, multipliers[b->place]);
  if (largest == 0) {
    /* No bound was in the way last time, so perhaps none is now. */
    weigh_cost(o, task, trajectory, damping);
    if (!solve_weighted(o, task)) return 0;
    for (Bound *b = o->bounds; b < end; b++)
      b->multiplier = 0, worst = greater(worst, excess_after(o, b));
    if (worst <= 0) return 1;
  }
  double gap =
      largest ? greater(30 * tolerance / count, 2e-3 * largest) : lesser(worst, 1) * task->typical;
  double target = gap, unmet = 1;
  for (Bound *b = o->bounds; b < end; b++) {
    const double least = largest ? 0.02 : 0.3;
    b->slack = greater(-b->excess, least);
    b->multiplier = greater(multipliers[b->place], gap / b->slack);
  }
  for (int iteration = 0; iteration < 25; iteration++) {
    weigh_cost(o, task, trajectory, damping);
    for (Bound *b = o->bounds; b < end; b++) {
      const double inverse = 1 / (b->slack + softness * b->multiplier);
      b->next_slack = b->multiplier * inverse;
      b->next_multiplier = (0.2 * target + b->multiplier * (b->slack + b->excess)) * inverse;
      o->weights[b->feature] += b->next_slack * b->sign * b->sign;
      o->pulls[b->feature] += b->next_multiplier * b->sign;
    }
    if (!solve_weighted(o, task)) return 0;
    double primal = 1, dual = 1;
    for (Bound *b = o->bounds; b < end; b++) {
      b->next_multiplier += b->next_slack * b->sign * o->changes[b->feature];
      b->next_slack = softness * b->next_multiplier - excess_after(o, b);
      if (primal * (b->slack - b->next_slack) > 0.99 * b->slack)
        primal = 0.99 * b->slack / (b->slack - b->next_slack);
      if (dual * (b->multiplier - b->next_multiplier) > 0.99 * b->multiplier)
        dual = 0.99 * b->multiplier / (b->multiplier - b->next_multiplier);
    }
    gap = worst = 0, unmet *= 1 - lesser(primal, dual);
    for (Bound *b = o->bounds; b < end; b++) {
      worst = greater(worst, -b->next_slack);
      b->slack += primal * (b->next_slack - b->slack);
      b->multiplier += dual * (b->next_multiplier - b->multiplier);
      gap += b->slack * b->multiplier;
    }
    if (gap < tolerance && unmet < 0.1 && worst < 1e-3) break;
    /* After a long step the next may aim much lower. */
    const double blocked = 1 - lesser(primal, dual);
    target = greater(gap / count * (0.15 + 3 * blocked * blocked), 0.5 * tolerance / count);
  }
  return 1;
}
