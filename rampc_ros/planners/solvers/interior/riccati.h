/* The Newton system of a staged program, solved by a Riccati recursion.
 *
 * Here a vector's lanes hold neighbouring entries of one row. Only lower triangles are computed.
 */

#pragma once

#include "program.h"

/* Keeps a variable determined that neither the cost nor a constraint holds. */
#define DAMPING 1e-9
/* The pattern is constant, so this unrolls into code with no indices left in it. */
#define DYNAMICS_ENTRIES(e) _Pragma("GCC unroll 512") FOR(e, 0, DYNAMICS)
#define STATE_VECTORS(v) UNROLL FOR(v, 0, VECTORS(STATES))

typedef struct {
  /* The Hessian of the stage's own cost and constraints. */
  Row hessian[WIDTH];
  /* The Hessian P of the cost to go, and P times the Jacobian of the next state. */
  Row P[STATES], PA[STATES];
  /* The Hessian's rows as they are when each becomes the pivot's row. */
  Row pivots[WIDTH];
} Riccati;

/* Compute what the stage needs of the next stage's cost to go. */
static void pull_back(Stage *restrict stage, Riccati *restrict work) {
  Lanes weighted[VECTORS(STATES)] = {0};
  FOR(i, 0, STATES) STATE_VECTORS(v) weighted[v] += stage->defect.at[i] * work->P[i].vector[v];
  STATE_VECTORS(v) stage->weighted_defect.vector[v] = weighted[v];
  FOR(column, 0, PATH.width) {
    Lanes sum[VECTORS(STATES)] = {0};
    ENTRIES(e, PATH.dynamics, column) {
      const Row *line = work->P + PATH.dynamics.indices[e];
      STATE_VECTORS(v) sum[v] += stage->dynamics[e] * line->vector[v];
    }
    STATE_VECTORS(v) UNROLL FOR(lane, 0, LANES) if (v * LANES + lane < STATES) {
      work->PA[v * LANES + lane].at[column] = sum[v][lane];
    }
  }
}

/* Form row j, which fills `size` vectors, and eliminate from it the pivots that come after it. */
INLINE void reduce_row(Stage *restrict stage, Riccati *restrict work, int j, int size) {
  const Kind *kind = stage->kind;
  Lanes sum[VECTORS(WIDTH)];
  UNROLL FOR(v, 0, size) sum[v] = work->hessian[j].vector[v];
  ENTRIES(e, kind->dynamics, j) {
    const Row *line = work->PA + kind->dynamics.indices[e];
    UNROLL FOR(v, 0, size) sum[v] += stage->dynamics[e] * line->vector[v];
  }
  for (int i = kind->width - 1; i > j && i >= stage->states; i--) {
    double gain = stage->gains[i].at[j];
    if (gain != 0) UNROLL FOR(v, 0, size) sum[v] -= gain * work->pivots[i].vector[v];
  }
  Row *out = j < stage->states ? work->P + j : work->pivots + j;
  UNROLL FOR(v, 0, size) out->vector[v] = sum[v];
  if (j < stage->states) return;
  double inverse = stage->inverse[j] = 1 / (out->at[j] > DAMPING ? out->at[j] : DAMPING);
  UNROLL FOR(v, 0, size) stage->gains[j].vector[v] = inverse * sum[v];
}

/* Eliminate what the stage decides, and leave its cost to go in P. */
static void factor_stage(Stage *restrict stage, Riccati *restrict work) {
  if (stage->kind == &PATH) pull_back(stage, work);
  UNROLL for (int size = VECTORS(WIDTH); size > 0; size--) {
    int end = size * LANES < stage->kind->width ? size * LANES : stage->kind->width;
    for (int j = end - 1; j >= (size - 1) * LANES; j--) reduce_row(stage, work, j, size);
  }
  if (!stage->states) return;
  UNROLL FOR(i, 1, STATES) FOR(j, 0, i) work->P[j].at[i] = work->P[i].at[j];
}

/* Add the next stage's gradient to this one's, and eliminate what this stage decides. */
static void sweep_back(Stage *restrict stage) {
  const int width = stage->kind->width, states = stage->states;
  double *gradient = stage->gradient.at;
  if (stage->kind == &PATH) {
    Row next;
    STATE_VECTORS(v) {
      next.vector[v] = stage[1].gradient.vector[v] + stage->weighted_defect.vector[v];
    }
    DYNAMICS_ENTRIES(e) {
      gradient[PATH.dynamics_columns[e]] += stage->dynamics[e] * next.at[PATH.dynamics.indices[e]];
    }
  }
  Row change;
  STATE_VECTORS(v) change.vector[v] = all(0);
  for (int i = width - 1; i >= states; i--) {
    double sum = gradient[i];
    for (int j = width - 1; j > i; j--) sum -= gradient[j] * stage->gains[j].at[i];
    gradient[i] = sum;
    if (states) STATE_VECTORS(v) change.vector[v] += sum * stage->gains[i].vector[v];
  }
  if (states) FOR(i, 0, STATES) gradient[i] -= change.at[i];
}

/* Decide the stage's step, given that of its state, and from it the step of the next state. */
static void sweep_forward(Stage *restrict stage) {
  const int width = stage->kind->width, states = stage->states;
  double *step = stage->step.at;
  Lanes given[VECTORS(STATES)];
  STATE_VECTORS(v) given[v] = stage->step.vector[v];
  FOR(i, states, width) {
    Lanes feedback = {0};
    if (states) STATE_VECTORS(v) feedback += stage->gains[i].vector[v] * given[v];
    double sum = stage->gradient.at[i] * stage->inverse[i] + total(feedback);
    FOR(j, states, i) sum += stage->gains[i].at[j] * step[j];
    step[i] = -sum;
  }
  if (stage->kind == &END) return;
  /* The defect is 0 beyond the states, so the next stage's `given` holds nothing else. */
  double next[VECTORS(STATES) * LANES];
  memcpy(next, stage->defect.at, sizeof next);
  DYNAMICS_ENTRIES(e) {
    next[PATH.dynamics.indices[e]] += stage->dynamics[e] * step[PATH.dynamics_columns[e]];
  }
  memcpy(stage[1].step.at, next, sizeof next);
}

/* Turn each stage's `gradient` into the `step` that minimises the model and removes the defects. */
static void solve_stages(Stage *stages) {
  for (int k = HORIZON; k >= 0; k--) sweep_back(stages + k);
  FOR(k, 0, HORIZON + 1) sweep_forward(stages + k);
}
