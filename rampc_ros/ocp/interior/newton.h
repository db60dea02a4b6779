/* One primal-dual interior-point step on the linearised program.
 *
 * The Hessian is Gauss-Newton's, and the step is Mehrotra's predictor and corrector.
 */

/* The share of the way to a cone's boundary that a step may go. */
#define INSIDE 0.98

typedef struct {
  double primal, dual;
} Lengths;

static void factor(Stage *stages) {
  for (int k = HORIZON; k >= 0; k--) {
    Stage *stage = stages + k;
    const Kind *kind = stage->kind;
    FOR(i, 0, WIDTH) FOR(j, 0, WIDTH) stage->H[i][j] = 0;
    FOR(i, 0, kind->width) stage->H[i][i] = DAMPING + stage->bend[i];
    FOR(row, kind->successors, kind->bounds) add_square(stage, row, 2);
    CONES(kind, {
      double *w = stage->w + at, shrink = cone_scaling(n, stage->s + at, stage->z + at, w);
      double weight = shrink * shrink;
      stage->shrink[at] = shrink;
      cone_unscale(n, w, shrink, stage->s + at, stage->lambda + at);
      if (n == 1) {
        add_square(stage, kind->bounds + at, weight);
        continue;
      }
      double axis[WIDTH] = {0};
      FOR(i, 0, n) {
        add_square(stage, kind->bounds + at + i, i ? weight : -weight);
        add_row(stage, kind->bounds + at + i, i ? -w[i] : w[i], axis);
      }
      FOR(j, 0, WIDTH) if (axis[j] != 0) add_scaled(WIDTH, 2 * weight * axis[j], axis, stage->H[j]);
    })
    factor_stage(stage, k < HORIZON ? stage + 1 : 0);
  }
}

/* Return the change of slack `i` under the full step. */
INLINE double slack_step(const Stage *stage, int i) {
  int row = stage->kind->bounds + i;
  return stage->value[row] - stage->s[i] + row_times(stage, row, stage->step);
}

/* Find the step towards complementarity `mu`, allowing for `weight` times the second-order term
 * of the step found before it. Returns how far it may be taken. */
static Lengths direction(Stage *stages, double mu, double weight) {
  STAGES(stage, stages) {
    const Kind *kind = stage->kind;
    double *gradient = stage->gradient, pull[BOUNDS];
    FOR(i, 0, WIDTH) gradient[i] = 0;
    FOR(row, kind->successors, kind->bounds) add_row(stage, row, 2 * stage->value[row], gradient);
    CONES(kind, {
      double *target = stage->target + at, *w = stage->w + at;
      FOR(i, 0, n) target[i] = 0;
      if (mu > 0) {
        cone_target(n, stage->lambda + at, mu, weight, stage->ds + at, stage->dz + at, target);
      }
      FOR(i, 0, n) pull[i] = stage->value[kind->bounds + at + i] - stage->s[at + i];
      cone_unscale(n, w, stage->shrink[at], pull, pull);
      FOR(i, 0, n) pull[i] -= target[i];
      cone_unscale(n, w, stage->shrink[at], pull, pull);
      FOR(i, 0, n) add_row(stage, kind->bounds + at + i, pull[i], gradient);
    })
  }
  solve_stages(stages);
  double s_exit = INSIDE, z_exit = INSIDE;
  STAGES(stage, stages) {
    double *ds = stage->ds, *dz = stage->dz;
    CONES(stage->kind, {
      FOR(i, at, at + n) ds[i] = slack_step(stage, i);
      cone_unscale(n, stage->w + at, stage->shrink[at], ds + at, ds + at);
      FOR(i, at, at + n) dz[i] = stage->target[i] - stage->lambda[i] - ds[i];
      s_exit = larger(s_exit, cone_exit(n, stage->lambda + at, ds + at));
      z_exit = larger(z_exit, cone_exit(n, stage->lambda + at, dz + at));
    })
  }
  return (Lengths){INSIDE / s_exit, INSIDE / z_exit};
}

static double gap_after(Stage *stages, Lengths lengths) {
  double gap = 0;
  STAGES(stage, stages) FOR(i, 0, stage->kind->rows - stage->kind->bounds) {
    double lambda = stage->lambda[i];
    gap += (lambda + lengths.primal * stage->ds[i]) * (lambda + lengths.dual * stage->dz[i]);
  }
  return gap;
}

/* Take a step that lowers the duality `gap`, but aims no lower than `least`. */
static Lengths newton_step(Stage *stages, double *gap, double least) {
  factor(stages);
  Lengths lengths = direction(stages, 0, 0);
  double share = fmin(gap_after(stages, lengths) / *gap, 1);
  double aim = larger(share * share * share * *gap, least);
  lengths = direction(stages, aim / DEGREE, lengths.primal * lengths.dual);
  *gap = gap_after(stages, lengths);
  STAGES(stage, stages) {
    CONES(stage->kind, {
      cone_unscale(n, stage->w + at, stage->shrink[at], stage->dz + at, stage->dz + at);
      FOR(i, at, at + n) stage->s[i] += lengths.primal * slack_step(stage, i);
      FOR(i, at, at + n) stage->z[i] += lengths.dual * stage->dz[i];
    })
    FOR(i, 0, stage->kind->width) stage->x[i] += lengths.primal * stage->step[i];
  }
  return lengths;
}
