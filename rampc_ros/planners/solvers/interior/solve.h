/* One solve: interior-point steps, each on a new linearisation, then `polish` if there is one.
 *
 * Nothing here is trusted. Of the points that it checks, the cheapest that passes is handed back.
 * A plan's first two entries are its violation and its cost.
 */

#pragma once

#include "newton.h"

/* The most steps from a start that does not pass the check, and from one that does. */
#define FIRST_STEPS 60
#define HARD_STEPS 30
/* The first duality gap: these shares of the cost, and of the cost's rise since the last solve. */
#define WARM_GAP 0.01
#define COLD_GAP 0.3
/* Costs are scaled to about 1. Well below that, a rise is mostly noise, and counts for less. */
#define SMALL_COST 0.1
/* The gap that always counts as closed. */
#define CLOSED_GAP 1e-10
/* The tolerance is refined no further than this. */
#define FINEST 2e-5
/* No step aims below this share of the gap that is enough. */
#define LEAST 0.1
/* A step counts as full from this length on. */
#define FULL 0.8
/* The last step may change the cost by this many times the gap that is enough. */
#define STILL 40
/* A step shorter than STALLED makes the next one aim at REOPEN times the gap. */
#define STALLED 0.3
#define REOPEN 10
/* After JAMS steps in a row shorter than JAMMED, the constraints are taken to have no solution. */
#define JAMMED 0.01
#define JAMS 3
/* How far inside its boundary the slack of a limit, and that of a norm, starts at least. */
#define LIMIT_DEPTH 1e-2
#define NORM_DEPTH 2e-2

/* What one solve leaves for the next. It is all zeros where there was none. */
typedef struct {
  double cost, multipliers[HORIZON + 1][BOUNDS];
} WarmStart;

typedef struct {
  Newton newton;
  /* The point being tried, and the best that passed; until one has, the start. */
  double x[VARIABLES], safe[VARIABLES];
  double plan[PLAN], *best;
  const double *parameters, *arg[WORK_ARG];
  double *res[WORK_RES], w[WORK_W];
  casadi_int iw[WORK_IW];
} Work;

static void call(Work *work, Generated *function, const double *argument, double *result) {
  work->arg[0] = work->parameters, work->arg[1] = argument, work->res[0] = result;
  function(work->arg, work->res, work->iw, work->w, 0);
}

/* Evaluate every stage and its derivatives at the stages' variables. Return the cost there. */
static double linearise(Work *work) {
  Lanes cost = {0}, shared[SHARED], data[STAGE_DATA], x[WIDTH];
  Lanes successor[STATES], dynamics[DYNAMICS];
  FOR(i, 0, SHARED) shared[i] = all(work->parameters[i]);
  BATCHES(batch, work->newton.batches) {
    const Kind *kind = batch->kind;
    FOR(lane, 0, LANES) {
      const Stage *stage = batch->stages[lane];
      const double *own = work->parameters + SHARED + (stage - work->newton.stages) * STAGE_DATA;
      FOR(i, 0, STAGE_DATA) data[i][lane] = own[i];
      FOR(i, 0, kind->width) x[i][lane] = stage->x[i];
    }
    kind->linearise(
        shared, data, x, batch->z, successor, dynamics, batch->value, batch->slope, batch->bend);
    if (kind == &PATH) FOR(lane, 0, batch->count) {
      Stage *stage = batch->stages[lane];
      FOR(i, 0, STATES) stage->defect.at[i] = successor[i][lane] - stage[1].x[i];
      FOR(e, 0, PATH.dynamics.starts[PATH.width]) stage->dynamics[e] = dynamics[e][lane];
    }
    FOR(row, 0, kind->residuals) cost += batch->used * batch->value[row] * batch->value[row];
  }
  return total(cost);
}

/* Check the point, and keep its plan if that is the best so far. Tell whether it passed. */
static int consider(Work *work) {
  call(work, plan_of, work->x, work->plan);
  if (!(work->plan[0] <= 0)) return 0;
  if (!(work->best[0] <= 0) || work->plan[1] < work->best[1]) {
    memcpy(work->best, work->plan, sizeof work->plan);
    memcpy(work->safe, work->x, sizeof work->x);
  }
  return 1;
}

/* Check the point that the stages hold. */
static int consider_stages(Work *work) {
  FOR(k, 0, HORIZON + 1) {
    const Stage *stage = work->newton.stages + k;
    FOR(i, 0, stage->kind->width) work->x[k * PATH.width + i] = stage->x[i];
  }
  return consider(work);
}

/* Give the stages the plan's variables, and the batches their stages and multipliers. */
static void load(Work *work, const double *plan, const WarmStart *warm) {
  Newton *newton = &work->newton;
  call(work, variables_of, plan, work->safe);
  memset(&newton->riccati, 0, sizeof newton->riccati);
  FOR(k, 0, HORIZON + 1) {
    Stage *stage = newton->stages + k;
    stage->kind = k < HORIZON ? &PATH : &END, stage->states = k ? STATES : 0;
    stage->defect.vector[VECTORS(STATES) - 1] = all(0);
    FOR(i, 0, stage->kind->width) stage->x[i] = work->safe[k * PATH.width + i];
  }
  FOR(b, 0, BATCH_COUNT) {
    Batch *batch = newton->batches + b;
    int end = b == BATCH_COUNT - 1, first = end ? HORIZON : b * LANES;
    batch->kind = end ? &END : &PATH;
    batch->count = end ? 1 : HORIZON - first < LANES ? HORIZON - first : LANES;
    FOR(lane, 0, LANES) {
      int k = first + (lane < batch->count ? lane : batch->count - 1);
      batch->stages[lane] = newton->stages + k, batch->used[lane] = lane < batch->count;
      FOR(i, 0, BOUNDS) batch->z[i][lane] = warm->multipliers[k][i];
    }
  }
}

/* Move the slacks and multipliers inside their cones, by about `gap`. Return the duality gap. */
static double centre(Newton *newton, double gap) {
  Lanes sum = {0};
  BATCHES(batch, newton->batches) {
    const Lanes *c = batch->value + batch->kind->residuals;
    CONES(batch->kind, {
      Lanes depth = all(n == 1 ? LIMIT_DEPTH : NORM_DEPTH);
      cone_start(n, c + at, depth, gap / DEGREE, batch->s + at, batch->z + at);
      sum += batch->used * dot(n, batch->s + at, batch->z + at);
    })
  }
  return total(sum);
}

/* Keep the multipliers for the next sample, when each stage is one earlier. */
static void remember(const Newton *newton, double cost, WarmStart *warm) {
  warm->cost = cost;
  FOR(k, 0, HORIZON + 1) {
    int from = k + 1 < HORIZON ? k + 1 : k;
    const Batch *batch = newton->batches + (k < HORIZON ? from / LANES : BATCH_COUNT - 1);
    FOR(i, 0, BOUNDS) warm->multipliers[k][i] = batch->z[i][k < HORIZON ? from % LANES : 0];
  }
}

/* The last point may lie just outside. Go back towards the one that is known to pass. */
static void retreat(Work *work) {
  for (double share = 0.9; share > 0.1; share *= share) {
    FOR(i, 0, VARIABLES) work->x[i] = work->safe[i] + share * (work->x[i] - work->safe[i]);
    if (consider(work)) return;
  }
}

/* Take steps from the plan. Tell whether they ended at a point that passed. */
static int iterate(Work *work, const double *plan, const WarmStart *warm) {
  const int safe = plan[0] <= 0, most = safe ? HARD_STEPS : FIRST_STEPS;
  load(work, plan, warm);
  double cost = linearise(work), rise = fmax(cost - warm->cost, 0);
  if (safe) rise *= fmin(sqrt(cost / SMALL_COST), 1);
  double gap = centre(&work->newton, CLOSED_GAP + WARM_GAP * cost + COLD_GAP * rise);
  double tolerance = TOLERANCE;
  Lengths lengths = {1, 1};
  for (int step = 1, jams = 0;; step++) {
    double enough = tolerance * cost + CLOSED_GAP;
    /* The gap that is left keeps the point clear of the limits, beyond the linearisation error. */
    double least = LEAST * enough;
    /* Steps stay short where the gap has closed before the constraints are met. Open it again. */
    if (safe && step > STEPS && lengths.primal < STALLED) least = fmax(least, REOPEN * gap);
    /* Most ticks start from a safe plan whose gap is small enough, which needs no predictor. */
    lengths = newton_step(&work->newton, &gap, least, !(safe && step == 1 && gap < enough));
    jams = !safe && fmax(lengths.primal, lengths.dual) < JAMMED ? jams + 1 : 0;
    int last = !isfinite(gap) || step == most || jams == JAMS, due = step % STEPS == 0;
    int closed = gap < enough && lengths.primal > FULL && lengths.dual > STALLED;
    if (closed || due || last) {
      int passed = consider_stages(work), better = !safe || work->plan[1] <= plan[1];
      int still = fabs(work->plan[1] - cost) < STILL * enough;
      if (passed && closed && still) {
        if (better || tolerance < FINEST) return 1;
        /* The start is within the tolerance already. It takes a finer one to improve on it. */
        tolerance /= 10;
      }
      if (!passed && (due || last) && (safe || work->best[0] <= 0)) retreat(work);
      int improved = safe && work->best[0] <= 0 && work->best[1] < plan[1];
      if (last || (due && improved)) return passed && isfinite(gap);
    }
    cost = linearise(work);
  }
}

/* (parameters, plan, warm start) -> (plan, warm start), as an external function of CasADi. */
int solve(const double **arg, double **res, casadi_int *iw, double *w, int memory) {
  (void)iw, (void)memory;
  Work *work = (Work *)(((size_t)w + sizeof(Lanes) - 1) / sizeof(Lanes) * sizeof(Lanes));
  work->parameters = arg[0], work->best = res[0], work->best[0] = INFINITY;
  if (iterate(work, arg[1], (const WarmStart *)arg[2])) {
    remember(&work->newton, work->best[1], (WarmStart *)res[1]);
  } else {
    memset(res[1], 0, sizeof(WarmStart));
  }
#if POLISH
  call(work, polish, work->safe, work->x);
  consider(work);
#endif
  return 0;
}

/* The shapes of the arguments and results, as dense columns in CasADi's short form. */
static const casadi_int SHAPES[][3] = {
    {SHARED + (HORIZON + 1) * STAGE_DATA, 1, 1},
    {PLAN, 1, 1},
    {sizeof(WarmStart) / sizeof(double), 1, 1},
};

casadi_int solve_n_in(void) { return 3; }
casadi_int solve_n_out(void) { return 2; }
const casadi_int *solve_sparsity_in(casadi_int i) { return SHAPES[i]; }
const casadi_int *solve_sparsity_out(casadi_int i) { return SHAPES[i + 1]; }

int solve_work(casadi_int *arg, casadi_int *res, casadi_int *iw, casadi_int *w) {
  *arg = 3, *res = 2, *iw = 0, *w = sizeof(Work) / sizeof(double) + LANES;
  return 0;
}
