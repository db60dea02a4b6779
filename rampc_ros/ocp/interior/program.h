/* The program to solve: the functions that CasADi generates, and the shape of each stage.
 *
 * The sizes in capitals are defined ahead of this file, for one design. A stage's variables are
 * its state, then its control. Its rows are the next state, the residuals whose squares make up
 * the cost, then the constraints.
 */

#include <math.h>

#define INLINE static inline __attribute__((always_inline))
#define FOR(i, from, to) for (int i = (from); i < (to); i++)

typedef long long casadi_int;
typedef int Generated(const double **arg, double **res, casadi_int *iw, double *w, int memory);

Generated guess;   /* (situation, plan) -> variables */
Generated judge;   /* (situation, variables) -> plan, through the exact check */
Generated optimum; /* (situation, variables) -> variables, by fatrop */
/* (situation, variables, k, multipliers) -> rows, slopes, bend */
Generated linearise_0, linearise_1, linearise_2;
const casadi_int *check_sparsity_in(casadi_int i), *check_sparsity_out(casadi_int i);

typedef struct {
  Generated *linearise;
  /* The variables. The first `states` are not chosen at this stage. */
  int states, width;
  /* The rows. Residuals start at `successors`, and constraints at `bounds`. */
  int successors, bounds, rows;
  /* The constraints: `plain` rows >= 0, then cones of these sizes, up to a size of 0. */
  int plain;
  const int *cones;
  /* The Jacobian's pattern, row by row. */
  const int *starts, *columns;
} Kind;

/* The first stage, those in the middle, and the last. */
static const Kind KINDS[] = {KIND_TABLE};

typedef struct {
  const Kind *kind;
  double x[WIDTH], step[WIDTH], gradient[WIDTH];
  double value[ROWS], slope[NONZEROS];
  /* What the curvature of the limits adds to the Hessian's diagonal. */
  double bend[WIDTH];
  /* The Hessian of the cost to go, of which the lower triangle counts. Once it is factored, each
   * control's row holds its gains and one over its pivot, and the states' block is symmetric. */
  double H[WIDTH][WIDTH];
  /* For each constraint row: slack, multiplier, their scaling, and their scaled steps. */
  double s[BOUNDS], z[BOUNDS], w[BOUNDS], shrink[BOUNDS], lambda[BOUNDS];
  double target[BOUNDS], ds[BOUNDS], dz[BOUNDS];
} Stage;

#define STAGES(stage, stages) for (Stage *stage = (stages); stage <= (stages) + HORIZON; stage++)
#define ENTRIES(e, kind, row) FOR(e, (kind)->starts[row], (kind)->starts[(row) + 1])

/* Run `...` for each cone, with its size `n` and its first constraint `at`. */
#define CONES(kind, ...)                                                          \
  FOR(at, 0, (kind)->plain) {                                                     \
    const int n = 1;                                                              \
    __VA_ARGS__                                                                   \
  }                                                                               \
  for (int at = (kind)->plain, cone = 0, n; (n = (kind)->cones[cone++]); at += n) { \
    __VA_ARGS__                                                                   \
  }
