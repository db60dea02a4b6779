/* One solve: interior-point steps, each on a new linearisation, then fatrop if it is asked for.
 *
 * Nothing here is trusted. Of the points that it visits, the cheapest that passes the exact
 * check is handed back. A plan's first two entries are its violation and its cost.
 */

/* The most steps from a start that does not pass the check, and from one that does. */
#define FIRST_STEPS 60
#define HARD_STEPS 30
/* The first duality gap as a share of the cost, and the gap that always counts as closed. */
#define FIRST_GAP 0.3
#define CLOSED_GAP 1e-10
/* A step shorter than STALLED makes the next one aim at REOPEN times the gap. */
#define STALLED 0.3
#define REOPEN 10
/* How far inside its boundary the slack of a limit, and that of a norm, starts at least. */
#define LIMIT_DEPTH 1e-2
#define NORM_DEPTH 1e-3

typedef struct {
  Stage stages[HORIZON + 1];
  /* The point being tried, and the best that passed; until one has, the start. */
  double x[VARIABLES], safe[VARIABLES];
  double plan[PLAN], *best;
  const double *situation, *arg[WORK_ARG];
  double *res[WORK_RES], w[WORK_W];
  casadi_int iw[WORK_IW];
} Work;

static void call(Work *work, Generated *function, const double *argument, double *result) {
  work->arg[0] = work->situation, work->arg[1] = argument, work->res[0] = result;
  function(work->arg, work->res, work->iw, work->w, 0);
}

static void linearise(Work *work) {
  STAGES(stage, work->stages) {
    double index = stage - work->stages;
    work->arg[2] = &index, work->arg[3] = stage->z;
    work->res[1] = stage->slope, work->res[2] = stage->bend;
    call(work, stage->kind->linearise, stage->x, stage->value);
  }
}

/* Check the point, and keep its plan if that is the best so far. Tell whether it passed. */
static int consider(Work *work) {
  call(work, judge, work->x, work->plan);
  if (!(work->plan[0] <= 0)) return 0;
  if (!(work->best[0] <= 0) || work->plan[1] < work->best[1]) {
    FOR(i, 0, PLAN) work->best[i] = work->plan[i];
    FOR(i, 0, VARIABLES) work->safe[i] = work->x[i];
  }
  return 1;
}

/* Load the plan's variables, linearise there, and return the duality gap to start from. */
static double start(Work *work, const double *plan) {
  call(work, guess, plan, work->x);
  FOR(i, 0, VARIABLES) work->safe[i] = work->x[i];
  const double *x = work->x;
  FOR(k, 0, HORIZON + 1) {
    Stage *stage = work->stages + k;
    stage->kind = KINDS + (k == 0 ? 0 : k < HORIZON ? 1 : 2);
    FOR(i, 0, stage->kind->width) stage->x[i] = *x++;
    FOR(i, 0, BOUNDS) stage->z[i] = 0;
  }
  linearise(work);
  double gap = CLOSED_GAP;
  STAGES(stage, work->stages) FOR(row, stage->kind->successors, stage->kind->bounds) {
    gap += FIRST_GAP * stage->value[row] * stage->value[row];
  }
  STAGES(stage, work->stages) {
    const double *c = stage->value + stage->kind->bounds;
    CONES(stage->kind, {
      double depth = n == 1 ? LIMIT_DEPTH : NORM_DEPTH;
      cone_start(n, c + at, depth, gap / DEGREE, stage->s + at, stage->z + at);
    })
  }
  return gap;
}

/* The last point may lie just outside. Go back towards the one that is known to pass. */
static void retreat(Work *work) {
  for (double share = 0.9; share > 0.1; share *= share) {
    FOR(i, 0, VARIABLES) work->x[i] = work->safe[i] + share * (work->x[i] - work->safe[i]);
    if (consider(work)) return;
  }
}

static void iterate(Work *work, const double *plan) {
  const int safe = plan[0] <= 0, most = safe ? HARD_STEPS : FIRST_STEPS;
  double gap = start(work, plan), cost = plan[1];
  Lengths lengths = {1, 1};
  for (int step = 1;; step++) {
    double enough = TOLERANCE * cost + CLOSED_GAP, *x = work->x;
    /* The gap that is left keeps the point clear of the limits, beyond the linearisation error. */
    double least = 0.2 * enough;
    /* Steps stay short where the gap has closed before the constraints are met. Open it again. */
    if (safe && step > STEPS && lengths.primal < STALLED) least = larger(least, REOPEN * gap);
    lengths = newton_step(work->stages, &gap, least);
    int broken = !isfinite(gap), passed = 0;
    if (!broken) {
      STAGES(stage, work->stages) FOR(i, 0, stage->kind->width) *x++ = stage->x[i];
      passed = consider(work);
    }
    int full = fmin(lengths.primal, lengths.dual) > 0.8;
    int settled = passed && full && gap < enough && fabs(work->plan[1] - cost) < 10 * enough;
    if (settled && step >= LEAST_STEPS) return;
    cost = work->plan[1];
    int last = broken || step == most, due = safe && step % STEPS == 0;
    if ((last || due) && !passed && (safe || work->best[0] <= 0)) retreat(work);
    if (last || (due && work->best[0] <= 0 && work->best[1] < plan[1])) return;
    linearise(work);
  }
}

/* (situation, starting plan) -> plan, as an external function of CasADi. */
int solve(const double **arg, double **res, casadi_int *iw, double *w, int memory) {
  Work *work = (Work *)w;
  work->situation = arg[0], work->best = res[0], work->best[0] = INFINITY;
  iterate(work, arg[1]);
#if FATROP
  call(work, optimum, work->safe, work->x);
  consider(work);
#endif
  return 0;
}

casadi_int solve_n_in(void) { return 2; }
casadi_int solve_n_out(void) { return 1; }
const casadi_int *solve_sparsity_in(casadi_int i) { return check_sparsity_in(i); }
const casadi_int *solve_sparsity_out(casadi_int i) { return check_sparsity_out(i); }

int solve_work(casadi_int *arg, casadi_int *res, casadi_int *iw, casadi_int *w) {
  *arg = 2, *res = 1, *iw = 0, *w = sizeof(Work) / sizeof(double) + 1;
  return 0;
}
