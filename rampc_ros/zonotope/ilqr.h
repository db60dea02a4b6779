/* Iterative LQR, with the bounds in an augmented Lagrangian.

   A bound's penalty is penalty (excess + shift)^2 where that sum is positive. The excess is in units
   of the feature's scale, and the shift is the multiplier over the penalty. Each stage has a shift
   for each feature's two bounds and one that all obstacles share. After the stages come those for
   the last stage's steadiness. */

#define FEASIBLE 2e-3
#define LARGEST_SHIFT 0.5

static inline int shifts_per_stage(const Nominal *nominal) { return 2 * nominal->features + 1; }

/* How far a position is inside an obstacle's distance, in units of its scale. If that plus `shift`
   is positive, `direction` gets the derivative by the position. */
static inline double intrusion(const Nominal *nominal, const double *obstacle, double distance,
                               const double *vector, double shift, double *direction) {
  const double scale = nominal->scales[nominal->position[0]];
  const double needed = obstacle[nominal->dimensions] + distance, near = needed + shift * scale;
  double square = 1e-30;
  for (int i = 0; i < nominal->dimensions; i++) {
    direction[i] = obstacle[i] - vector[nominal->position[i]];
    square += direction[i] * direction[i];
  }
  if (square >= near * near || near < 0) return -INFINITY;
  for (int i = 0; i < nominal->dimensions; i++) direction[i] /= sqrt(square) * scale;
  return (needed - sqrt(square)) / scale;
}

static inline const double *obstacle_at(const Nominal *nominal, const Task *task, int index) {
  return task->obstacles + index * (nominal->dimensions + 1);
}

/* Writes how far the last stage is from being steady into `next`. */
static void unsteadiness(Optimiser *o, const Task *task, const double *vectors, const double *inputs) {
  const Nominal *nominal = o->nominal;
  const double *vector = vectors + nominal->horizon * nominal->size;
  next_vector(o, task->parameters, vector, inputs + nominal->horizon * nominal->inputs, o->next, NULL);
  for (int i = 0; i < nominal->size; i++) o->next[i] = (o->next[i] - vector[i]) * task->steadiness[i];
}

/* Returns the cost with the penalties. `cost` gets it without them. */
static double merit(Optimiser *o, const Task *task, const double *vectors, const double *inputs,
                    const double *features, const double *shifts, double penalty, double *cost) {
  const Nominal *nominal = o->nominal;
  const int count = nominal->features;
  double broken = 0, tracking = 0, direction[3];
  for (int k = 0; k <= nominal->horizon; k++, shifts += shifts_per_stage(nominal)) {
    for (int f = 0, at = k * count; f < count; f++, at++) {
      const double error = features[at] - task->targets[at], unit = 1 / nominal->scales[f];
      const double over = greater(0, (features[at] - task->upper[at]) * unit + shifts[f]);
      const double under = greater(0, (task->lower[at] - features[at]) * unit + shifts[count + f]);
      tracking += task->weights[at] * error * error, broken += over * over + under * under;
    }
    for (int i = 0; i < task->obstacle_count && k; i++) {
      const double inside = intrusion(nominal, obstacle_at(nominal, task, i), task->distances[k],
                                      vectors + k * nominal->size, shifts[2 * count], direction);
      if (inside > -INFINITY) broken += (inside + shifts[2 * count]) * (inside + shifts[2 * count]);
    }
  }
  unsteadiness(o, task, vectors, inputs);
  for (int i = 0; i < nominal->size; i++) broken += (o->next[i] + shifts[i]) * (o->next[i] + shifts[i]);
  *cost = tracking;
  return tracking + penalty * broken;
}

/* Adds a feature whose derivative is in `row` to the stage's quadratic. */
static void add_row(Optimiser *o, double weight, double pull) {
  for (int i = 0; i < o->width; i++) {
    if (o->row[i] == 0) continue;
    o->gradient[i] += pull * o->row[i];
    for (int j = 0; j < o->stride; j += LANES)
      AT(o->hessian, i * o->stride + j) += weight * o->row[i] * AT(o->row, j);
  }
}

/* Writes the Gauss-Newton model of one stage's cost and penalties. */
static void model_stage(Optimiser *o, const Task *task, const Trajectory *trajectory, int k,
                        const double *shifts, double penalty) {
  const Nominal *nominal = o->nominal;
  const int n = nominal->states, m = nominal->inputs, size = nominal->size;
  const int count = nominal->features, plain = n + 2 * m;
  const double *vector = trajectory->vectors + k * size, *input = trajectory->inputs + k * m;
  int sloped = 0;
  clear_stage(o);
  for (int f = 0, at = k * count; f < count; f++, at++) {
    const double value = trajectory->features[at], unit = 1 / nominal->scales[f];
    const double over = (value - task->upper[at]) * unit + shifts[f];
    const double under = (task->lower[at] - value) * unit + shifts[count + f];
    double weight = task->weights[at], pull = weight * (value - task->targets[at]);
    if (over > 0) weight += penalty * unit * unit, pull += penalty * unit * over;
    if (under > 0) weight += penalty * unit * unit, pull -= penalty * unit * under;
    if (f < plain) add_plain_feature(o, f, weight, pull);
    if (f < plain || weight == 0) continue;
    if (!sloped++) call(o, nominal->extra_slopes, vector, input, NULL, NULL, o->extra_slopes, NULL);
    clear(o->row, o->stride);
    copy(o->row, o->extra_slopes + (f - plain) * (n + m), n);
    copy(o->row + size, o->extra_slopes + (f - plain) * (n + m) + n, m);
    add_row(o, weight, pull);
  }
  for (int i = 0; i < task->obstacle_count && k; i++) {
    double direction[3];
    const double inside = intrusion(nominal, obstacle_at(nominal, task, i), task->distances[k], vector,
                                    shifts[2 * count], direction);
    if (inside == -INFINITY) continue;
    clear(o->row, o->stride);
    for (int d = 0; d < nominal->dimensions; d++) o->row[nominal->position[d]] = direction[d];
    add_row(o, penalty, penalty * (inside + shifts[2 * count]));
  }
  if (k < nominal->horizon) return;
  unsteadiness(o, task, trajectory->vectors, trajectory->inputs);
  for (int i = 0; i < size; i++) {
    for (int j = 0; j < o->stride; j++)
      o->row[j] = (slopes_at(o, k)[i * o->stride + j] - (i == j)) * task->steadiness[i];
    add_row(o, penalty, penalty * (o->next[i] + shifts[shifts_per_stage(nominal) + i]));
  }
}

/* Finds a step and a gain for each stage, and returns the decrease that they promise. */
static double find_steps(Optimiser *o, const Task *task, const Trajectory *trajectory,
                         const double *shifts, double penalty, double damping) {
  const Nominal *nominal = o->nominal;
  const int n = nominal->states, m = nominal->inputs;
  double decrease = 0;
  for (int k = nominal->horizon; k >= 0; k--) {
    model_stage(o, task, trajectory, k, shifts + k * shifts_per_stage(nominal), penalty);
    for (int f = n; f < n + m; f++)
      add_plain_feature(o, f, damping / (nominal->scales[f] * nominal->scales[f]), 0);
    if (k < nominal->horizon) add_cost_to_go(o, slopes_at(o, k));
    decrease += minimise_stage(o, is_pinned(o, task, k), o->gains + k * m * nominal->size,
                               o->steps + k * m);
  }
  return decrease;
}

static inline void move_shift(double *shift, double excess, double *violation) {
  *shift = lesser(greater(*shift + excess, 0), LARGEST_SHIFT);
  *violation = greater(*violation, excess);
}

/* Updates the multipliers, and returns the largest excess. */
static double update_shifts(Optimiser *o, const Task *task, const Trajectory *trajectory,
                            double *shifts) {
  const Nominal *nominal = o->nominal;
  const int count = nominal->features;
  double violation = 0, direction[3];
  for (int k = 0; k <= nominal->horizon; k++, shifts += shifts_per_stage(nominal)) {
    for (int f = 0, at = k * count; f < count; f++, at++) {
      const double value = trajectory->features[at], unit = 1 / nominal->scales[f];
      move_shift(shifts + f, (value - task->upper[at]) * unit, &violation);
      move_shift(shifts + count + f, (task->lower[at] - value) * unit, &violation);
    }
    double deepest = -INFINITY;
    for (int i = 0; i < task->obstacle_count && k; i++)
      deepest = greater(deepest, intrusion(nominal, obstacle_at(nominal, task, i), task->distances[k],
                                           trajectory->vectors + k * nominal->size,
                                           shifts[2 * count], direction));
    move_shift(shifts + 2 * count, deepest, &violation);
  }
  unsteadiness(o, task, trajectory->vectors, trajectory->inputs);
  for (int i = 0; i < nominal->size; i++) {
    shifts[i] = lesser(greater(shifts[i] + o->next[i], -LARGEST_SHIFT), LARGEST_SHIFT);
    violation = greater(violation, fabs(o->next[i]) / 4);
  }
  return violation;
}

/* Improves a trajectory that obeys the model, and leaves the optimiser's feedback in it. Returns the
   number of linearisations, of which the last is that of `linearise`. */
int optimise(Optimiser *o, const Task *task, Trajectory *trajectory, double *shifts) {
  const Nominal *nominal = o->nominal;
  const int stages = nominal->horizon + 1, all = stages * shifts_per_stage(nominal) + nominal->size;
  double penalty = task->penalty, before = INFINITY, least_damping = 1e-9 * task->penalty;
  int linearisations = 0, current = 0;
  for (int round = 0; round < task->rounds; round++) {
    double value = merit(o, task, trajectory->vectors, trajectory->inputs, trajectory->features,
                         shifts, penalty, &trajectory->cost), damping = least_damping;
    for (int iteration = 0; iteration < task->iterations; iteration++) {
      if (!current) linearise(o, task->parameters, trajectory, nominal->horizon, NULL, NULL), linearisations++;
      const double promised = find_steps(o, task, trajectory, shifts, penalty, damping);
      current = 1;
      if (isfinite(promised)) copy(trajectory->feedback, o->gains, stages * nominal->inputs * nominal->size);
      if (promised <= 1e-6 * value) break;
      double share = 1, trial = INFINITY, cost;
      for (; share > 1e-3 && isfinite(promised); share *= 0.35) {
        follow(o, task, trajectory, o->gains, trajectory->vectors, share, 0);
        trial = merit(o, task, o->trial_vectors, o->trial_inputs, o->trial_features, shifts, penalty,
                      &cost);
        if (trial < value) break;
      }
      if (!(trial < value)) {
        if (damping > 0.1 * penalty) break;
        damping = greater(100 * damping, 1e-4 * penalty);
        continue;
      }
      accept_trial(o, trajectory);
      const double gained = value - trial;
      value = trial, trajectory->cost = cost, current = 0;
      damping = greater(damping / 10, least_damping);
      /* A step that did as promised has found the minimum of a model that fits. */
      if (share == 1 && (gained < 1e-3 * value || fabs(gained - promised) < 1e-2 * promised)) break;
    }
    trajectory->violation = update_shifts(o, task, trajectory, shifts);
    if (trajectory->violation < FEASIBLE) break;
    if (trajectory->violation > 0.3 * before && penalty < 100 * task->penalty) {
      penalty *= 4;
      for (int i = 0; i < all; i++) shifts[i] /= 4;
    }
    before = trajectory->violation;
  }
  for (int i = 0; i < all && penalty > task->penalty; i++)
    shifts[i] = lesser(greater(shifts[i] * penalty / task->penalty, -LARGEST_SHIFT), LARGEST_SHIFT);
  return linearisations;
}
