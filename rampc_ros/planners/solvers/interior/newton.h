/* One primal-dual interior-point step on the linearised program.
 *
 * The Hessian is Gauss-Newton's, and the step is Mehrotra's predictor and corrector.
 */

#pragma once

#include "cones.h"
#include "riccati.h"

/* The share of the way to a cone's boundary that a step may go. */
#define INSIDE 0.98

typedef struct {
  double primal, dual;
} Lengths;

typedef struct {
  Stage stages[HORIZON + 1];
  Batch batches[BATCH_COUNT];
  /* The lower triangle of one batch's Hessians. */
  Lanes hessians[WIDTH][WIDTH];
  Riccati riccati;
} Newton;

/* Return one row of the Jacobian times v. */
INLINE Lanes row_times(const Batch *batch, int row, const Lanes *v) {
  const Pattern slopes = batch->kind->slopes;
  Lanes sum = {0};
  ENTRIES(e, slopes, row) sum += batch->slope[e] * v[slopes.indices[e]];
  return sum;
}

/* Tell whether a row has no slope in any lane, as is so of a cost that is switched off. */
INLINE int is_constant(const Batch *batch, int row) {
  Lanes squares = {0};
  ENTRIES(e, batch->kind->slopes, row) squares += batch->slope[e] * batch->slope[e];
  return total(squares) == 0;
}

/* out += factor * row. */
INLINE void add_row(const Batch *batch, int row, Lanes factor, Lanes *restrict out) {
  const Pattern slopes = batch->kind->slopes;
  ENTRIES(e, slopes, row) out[slopes.indices[e]] += factor * batch->slope[e];
}

/* H += weight * row' row. */
INLINE void add_square(const Batch *batch, int row, Lanes weight, Lanes H[restrict][WIDTH]) {
  const Pattern slopes = batch->kind->slopes;
  ENTRIES(e, slopes, row) {
    Lanes factor = weight * batch->slope[e], *line = H[slopes.indices[e]];
    FOR(f, slopes.starts[row], e + 1) line[slopes.indices[f]] += factor * batch->slope[f];
  }
}

/* H += J' W^-2 J, for the rows J of the cone of size n > 1 that starts at constraint `at`. */
static void add_cone(Batch *batch, int cone, int at, int n, Lanes H[][WIDTH]) {
  const Kind *kind = batch->kind;
  const int joined = kind->rows + cone, first = kind->residuals + at;
  Lanes weight = batch->shrink[at] * batch->shrink[at], axis[WIDTH];
  ENTRIES(e, kind->slopes, joined) axis[kind->slopes.indices[e]] = all(0);
  FOR(i, 0, n) {
    add_square(batch, first + i, i ? weight : -weight, H);
    add_row(batch, first + i, i ? -batch->w[at + i] : batch->w[at], axis);
  }
  ENTRIES(e, kind->slopes, joined) batch->slope[e] = axis[kind->slopes.indices[e]];
  add_square(batch, joined, 2 * weight, H);
}

/* Scale the batch's cones, and compute its Hessians and the gradients of its costs. */
static void assemble(Batch *batch, Lanes H[][WIDTH]) {
  const Kind *kind = batch->kind;
  FOR(e, 0, kind->entries) H[kind->entry_rows[e]][kind->entry_columns[e]] = all(0);
  FOR(i, 0, kind->width) H[i][i] = DAMPING + batch->bend[i], batch->cost_gradient[i] = all(0);
  FOR(row, 0, kind->residuals) {
    if (is_constant(batch, row)) continue;
    add_square(batch, row, all(2), H);
    add_row(batch, row, 2 * batch->value[row], batch->cost_gradient);
  }
  CONES(kind, {
    Lanes *w = batch->w + at, *mismatch = batch->mismatch + at;
    Lanes shrink = batch->shrink[at] = cone_scaling(n, batch->s + at, batch->z + at, w);
    cone_unscale(n, w, shrink, batch->s + at, batch->lambda + at);
    FOR(i, 0, n) mismatch[i] = batch->value[kind->residuals + at + i] - batch->s[at + i];
    cone_unscale(n, w, shrink, mismatch, mismatch);
    if (cone < 0) add_square(batch, kind->residuals + at, shrink * shrink, H);
    else add_cone(batch, cone, at, n, H);
  })
}

static void factor(Newton *newton) {
  Riccati *riccati = &newton->riccati;
  for (int b = BATCH_COUNT - 1; b >= 0; b--) {
    Batch *batch = newton->batches + b;
    const Kind *kind = batch->kind;
    assemble(batch, newton->hessians);
    /* The two kinds of stage fill different entries. */
    if (b >= BATCH_COUNT - 2) memset(riccati->hessian, 0, sizeof riccati->hessian);
    for (int lane = batch->count - 1; lane >= 0; lane--) {
      FOR(e, 0, kind->entries) {
        int i = kind->entry_rows[e], j = kind->entry_columns[e];
        riccati->hessian[i].at[j] = newton->hessians[i][j][lane];
      }
      factor_stage(batch->stages[lane], riccati);
    }
  }
}

/* Give the batch's stages the gradients for the aim that `direction` describes. */
static void set_gradients(Batch *batch, double mu, double weight) {
  const Kind *kind = batch->kind;
  Lanes gradient[WIDTH], pull[BOUNDS];
  FOR(i, 0, kind->width) gradient[i] = batch->cost_gradient[i];
  CONES(kind, {
    Lanes *target = batch->target + at, *ds = batch->ds + at, *dz = batch->dz + at;
    if (weight == 0) FOR(i, 0, n) ds[i] = dz[i] = all(0);
    if (mu > 0) cone_target(n, batch->lambda + at, mu, weight, ds, dz, target);
    else FOR(i, 0, n) target[i] = all(0);
    FOR(i, 0, n) pull[i] = batch->mismatch[at + i] - target[i];
    cone_unscale(n, batch->w + at, batch->shrink[at], pull, pull);
    FOR(i, 0, n) add_row(batch, kind->residuals + at + i, pull[i], gradient);
  })
  FOR(i, 0, kind->width) UNROLL FOR(lane, 0, LANES) {
    batch->stages[lane]->gradient.at[i] = gradient[i][lane];
  }
}

/* Find the step towards complementarity `mu`, allowing for `weight` times the second-order term
 * of the step found before it. Returns how far it may be taken. */
static Lengths direction(Newton *newton, double mu, double weight) {
  BATCHES(batch, newton->batches) set_gradients(batch, mu, weight);
  solve_stages(newton->stages);
  Lanes s_exit = all(INSIDE), z_exit = s_exit;
  BATCHES(batch, newton->batches) {
    const Kind *kind = batch->kind;
    Lanes step[WIDTH], *ds = batch->ds, *dz = batch->dz;
    FOR(i, 0, kind->width) {
      Lanes gathered = {0};
      UNROLL FOR(lane, 0, LANES) gathered[lane] = batch->stages[lane]->step.at[i];
      step[i] = gathered;
    }
    CONES(kind, {
      FOR(i, at, at + n) {
        int row = kind->residuals + i;
        batch->slack_step[i] = batch->value[row] - batch->s[i] + row_times(batch, row, step);
      }
      cone_unscale(n, batch->w + at, batch->shrink[at], batch->slack_step + at, ds + at);
      FOR(i, at, at + n) dz[i] = batch->target[i] - batch->lambda[i] - ds[i];
      s_exit = larger(s_exit, cone_exit(n, batch->lambda + at, ds + at));
      z_exit = larger(z_exit, cone_exit(n, batch->lambda + at, dz + at));
    })
  }
  return (Lengths){INSIDE / largest(s_exit), INSIDE / largest(z_exit)};
}

static double gap_after(Newton *newton, Lengths lengths) {
  Lanes gap = {0};
  BATCHES(batch, newton->batches) {
    Lanes sum = {0};
    FOR(i, 0, batch->kind->rows - batch->kind->residuals) {
      Lanes lambda = batch->lambda[i];
      sum += (lambda + lengths.primal * batch->ds[i]) * (lambda + lengths.dual * batch->dz[i]);
    }
    gap += batch->used * sum;
  }
  return total(gap);
}

/* Take a step that lowers the duality `gap`, but aims no lower than `least`. With `predict`, a
 * trial step shows how low it can aim. Without, it aims at `least`, for half of the sweeps. */
static Lengths newton_step(Newton *newton, double *gap, double least, int predict) {
  factor(newton);
  double aim = least, weight = 0;
  if (predict) {
    Lengths trial = direction(newton, 0, 0);
    double share = fmin(gap_after(newton, trial) / *gap, 1);
    aim = fmax(share * share * *gap, least), weight = trial.primal * trial.dual;
  }
  Lengths lengths = direction(newton, aim / DEGREE, weight);
  *gap = gap_after(newton, lengths);
  BATCHES(batch, newton->batches) {
    CONES(batch->kind, {
      cone_unscale(n, batch->w + at, batch->shrink[at], batch->dz + at, batch->dz + at);
      FOR(i, at, at + n) batch->s[i] += lengths.primal * batch->slack_step[i];
      FOR(i, at, at + n) batch->z[i] += lengths.dual * batch->dz[i];
    })
  }
  FOR(k, 0, HORIZON + 1) {
    Stage *stage = newton->stages + k;
    FOR(i, 0, stage->kind->width) stage->x[i] += lengths.primal * stage->step.at[i];
  }
  return lengths;
}
