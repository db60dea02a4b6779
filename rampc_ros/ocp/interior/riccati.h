/* The Newton system of a staged program, solved by a Riccati recursion. */

/* Keeps a variable determined that neither the cost nor a constraint holds. */
#define DAMPING 1e-9

/* Return one row of the Jacobian times v. */
INLINE double row_times(const Stage *stage, int row, const double *v) {
  double sum = 0;
  ENTRIES(e, stage->kind, row) sum += stage->slope[e] * v[stage->kind->columns[e]];
  return sum;
}

/* out += factor * row. */
INLINE void add_row(const Stage *stage, int row, double factor, double *restrict out) {
  ENTRIES(e, stage->kind, row) out[stage->kind->columns[e]] += factor * stage->slope[e];
}

/* H += weight * row' row. */
INLINE void add_square(Stage *stage, int row, double weight) {
  const int *columns = stage->kind->columns, first = stage->kind->starts[row];
  ENTRIES(e, stage->kind, row) {
    double factor = weight * stage->slope[e], *restrict line = stage->H[columns[e]];
    FOR(f, first, e + 1) line[columns[f]] += factor * stage->slope[f];
  }
}

INLINE void add_scaled(int n, double factor, const double *restrict x, double *restrict out) {
  FOR(i, 0, n) out[i] += factor * x[i];
}

/* Add the next stage's cost to go to H, and eliminate the controls. */
static void factor_stage(Stage *stage, const Stage *next) {
  const Kind *kind = stage->kind;
  if (next) {
    double left[WIDTH][STATES] = {{0}}, right[WIDTH];
    FOR(i, 0, STATES) ENTRIES(e, kind, i) {
      add_scaled(STATES, stage->slope[e], next->H[i], left[kind->columns[e]]);
    }
    FOR(i, 0, STATES) {
      FOR(j, 0, WIDTH) right[j] = left[j][i];
      ENTRIES(e, kind, i) add_scaled(WIDTH, stage->slope[e], right, stage->H[kind->columns[e]]);
    }
  }
  for (int i = kind->width - 1; i >= kind->states; i--) {
    double *line = stage->H[i], inverse = 1 / larger(line[i], DAMPING);
    for (int j = i - 1; j >= 0; j--) {
      double gain = line[j] * inverse;
      if (gain != 0) add_scaled(j + 1, -gain, line, stage->H[j]);
      line[j] = gain;
    }
    line[i] = inverse;
  }
  FOR(i, 0, kind->states) FOR(j, 0, i) stage->H[j][i] = stage->H[i][j];
}

/* Turn each stage's `gradient` into the `step` that minimises the model and closes the gaps. */
static void solve_stages(Stage *stages) {
  for (int k = HORIZON; k >= 0; k--) {
    Stage *stage = stages + k, *next = stage + 1;
    double *gradient = stage->gradient, gap[STATES];
    if (k < HORIZON) {
      FOR(i, 0, STATES) gap[i] = stage->value[i] - next->x[i];
      FOR(i, 0, STATES) {
        add_row(stage, i, next->gradient[i] + dot(STATES, next->H[i], gap), gradient);
      }
    }
    for (int i = stage->kind->width - 1; i >= stage->kind->states; i--) {
      add_scaled(i, -gradient[i], stage->H[i], gradient);
    }
  }
  FOR(k, 0, HORIZON + 1) {
    Stage *stage = stages + k, *next = stage + 1;
    FOR(i, stage->kind->states, stage->kind->width) {
      stage->step[i] = -stage->gradient[i] * stage->H[i][i] - dot(i, stage->H[i], stage->step);
    }
    FOR(i, 0, stage->kind->successors) {
      next->step[i] = stage->value[i] - next->x[i] + row_times(stage, i, stage->step);
    }
  }
}
