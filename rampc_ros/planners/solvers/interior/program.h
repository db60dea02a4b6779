/* The program to solve: its generated functions, and the shape of each stage.
 *
 * The sizes in capitals are defined ahead of this file, for one program. A stage's variables are
 * its state, then its control. Its rows are the residuals whose squares make up the cost, then
 * the constraints.
 */

#pragma once

#include "lanes.h"

typedef long long casadi_int;
typedef int Generated(const double **arg, double **res, casadi_int *iw, double *w, int memory);

Generated variables_of; /* (parameters, plan) -> variables */
Generated plan_of;      /* (parameters, variables) -> plan, through the exact check */
Generated polish;       /* (parameters, variables) -> variables */

/* Evaluates one stage in each lane. */
typedef void Linearise(const Lanes *shared, const Lanes *data, const Lanes *variables,
                       const Lanes *multipliers, Lanes *successor, Lanes *dynamics, Lanes *rows,
                       Lanes *slopes, Lanes *bends);
Linearise linearise_path, linearise_end;

/* A sparse matrix's pattern: line i has its entries at indices[starts[i]..starts[i + 1]). */
typedef struct {
  const int *starts, *indices;
} Pattern;

typedef struct {
  Linearise *linearise;
  int width, residuals, rows;
  /* The constraints: `plain` rows >= 0, then cones of these sizes, up to a size of 0. */
  int plain;
  const int *cones;
  /* The Jacobian of the next state, column by column. */
  Pattern dynamics;
  /* The Jacobian of the rows, row by row. One more row for each cone joins that cone's rows. */
  Pattern slopes;
  /* The column of each entry of `dynamics`. */
  const int *dynamics_columns;
  /* The entries of the Hessian's lower triangle that the rows can fill. */
  int entries;
  const int *entry_rows, *entry_columns;
} Kind;

/* The stages along the horizon, and the one at its end. */
static const Kind PATH = PATH_KIND, END = END_KIND;

/* One number for each variable of a stage. */
typedef union {
  Lanes vector[VECTORS(WIDTH)];
  double at[VECTORS(WIDTH) * LANES];
} Row;

/* What the Riccati recursion needs, which takes the stages one after another. */
typedef struct {
  const Kind *kind;
  /* How many of the variables the stage before it decides. */
  int states;
  double x[WIDTH], dynamics[DYNAMICS];
  /* How far the successor misses the next state, and the next cost to go's Hessian times that. */
  Row defect, weighted_defect;
  Row gradient, step;
  /* For each variable that this stage decides: one over its pivot, and its feedback gains. */
  double inverse[WIDTH];
  Row gains[WIDTH];
} Stage;

/* All else is done for several stages at once, with one stage in each lane. */
typedef struct {
  const Kind *kind;
  /* The lanes from `count` on repeat the last stage, and `used` is 0 in them. */
  int count;
  Stage *stages[LANES];
  Lanes used, value[ROWS], slope[SLOPES], cost_gradient[WIDTH];
  /* What the curvature of the limits adds to the Hessian's diagonal. */
  Lanes bend[WIDTH];
  /* For each constraint row: its slack and multiplier, their scaling, and their scaled value. */
  Lanes s[BOUNDS], z[BOUNDS], w[BOUNDS], shrink[BOUNDS], lambda[BOUNDS];
  /* The slack's step; then, all scaled, the row less its slack, the aim, and both steps. */
  Lanes slack_step[BOUNDS], mismatch[BOUNDS], target[BOUNDS], ds[BOUNDS], dz[BOUNDS];
} Batch;

#define BATCH_COUNT (VECTORS(HORIZON) + 1)
#define BATCHES(batch, batches) \
  for (Batch *batch = (batches); batch < (batches) + BATCH_COUNT; batch++)
#define ENTRIES(e, pattern, line) FOR(e, (pattern).starts[line], (pattern).starts[(line) + 1])

/* Run `...` for each cone, with its size `n` and its first constraint `at`. */
#define CONES(kind, ...)                                                  \
  FOR(at, 0, (kind)->plain) {                                             \
    const int n = 1, cone __attribute__((unused)) = -1;                   \
    __VA_ARGS__                                                           \
  }                                                                       \
  for (int at = (kind)->plain, cone = 0, n; (n = (kind)->cones[cone]); at += n, cone++) { \
    __VA_ARGS__                                                           \
  }
