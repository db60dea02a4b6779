/* The three arguments that a policy is safe for ever after its last stage. */

/* Makes the domain the box from low to high, which bound the states and then the inputs. */
static int lay_out_box(Work *work, const double *low, const double *high) {
  Set *set = &work->set;
  const int n = set->states;
  for (int i = 0; i < n + work->model->inputs; i++) {
    const int row = i < n ? i : command_row(work, 0, i - n);
    empty_row(set, row, (low[i] + high[i]) / 2);
    set->box[row] = half_width(low[i], high[i]);
  }
  return lay_out(work, 0, 0);
}

static int note_box_constraints(Work *work, const int *only) {
  const Model *model = work->model;
  if (note_constraints(work, &model->state_constraints, first_state_constraint(model), only))
    return UNDEFINED;
  return note_constraints(work, &model->input_constraints, first_input_constraint(model), only);
}

/* Looks for v >= floor with M v + source < 0, where M is the coasting states' comparison matrix. */
static int dominate(Work *work, double *v, const double *floor, const double *source) {
  const Model *model = work->model;
  const int count = model->coasters;
  for (int round = 0; round < 100; round++) {
    int holds = 1;
    for (int i = 0; i < count; i++) {
      const double *row = work->coasting + model->coaster[i] * count;
      double push = source ? source[i] : 0;
      for (int j = 0; j < count; j++) push += j == i ? 0 : row[j] * v[j];
      if (!(row[i] < 0)) return 0;
      const double least = greater(floor ? floor[i] : 0, push / -row[i] * (1 + 1e-9));
      if (!(v[i] >= least)) v[i] = 1.02 * least, holds = 0;
    }
    if (holds) return 1;
  }
  return 0;
}

/* Bounds the derivative of the dynamics by the coasting states over the domain: each entry by its
   magnitude, but a coasting state's own by how slowly it lets that state die out. */
static int bound_slopes(Work *work) {
  const Model *model = work->model;
  if (!evaluate(&work->domain, &model->coasting, work->report)) return 0;
  for (int i = 0; i < model->states; i++)
    for (int j = 0; j < model->coasters; j++) {
      Form *slope = &work->domain.outputs[i * model->coasters + j];
      measure(&work->domain, slope);
      /* In discrete time the slope is that of one step's change, which may overshoot. */
      const double own = model->continuous ? slope->high : greater(slope->high, -2 - slope->low);
      const double magnitude = greater(slope->high, -slope->low);
      work->coasting[i * model->coasters + j] = i == model->coaster[j] ? own : magnitude;
    }
  return 1;
}

/* With no input, the dynamics vanish where the coasting states do. If those states die out, the
   others travel at most B times the integral of their magnitudes, where B bounds the derivative. */
static int coast(Work *work) {
  const Model *model = work->model;
  const Set *set = &work->set;
  const int n = model->states, count = model->coasters;
  /* The policy and the flow are over, so their memory is free. */
  double *centre = work->deviation, *radius = work->reading_error, *first = work->steady;
  double *largest = work->need, *integral = work->curve, *travel = work->move;
  double *low = work->box_low, *high = work->box_high;
  for (int i = 0; i < n; i++) {
    centre[i] = set->centre[i], travel[i] = 0;
    radius[i] = radius_of(set, i) + round_off(fabs(centre[i]) + radius_of(set, i));
  }
  for (int j = 0; j < count; j++) {
    const int i = model->coaster[j];
    largest[j] = first[j] = fabs(centre[i]) + radius[i], centre[i] = 0;
  }
  clear(low + n, model->inputs), clear(high + n, model->inputs);
  for (int attempt = 0; attempt < 6; attempt++) {
    for (int j = 0; j < count; j++) radius[model->coaster[j]] = 1.1 * largest[j];
    for (int i = 0; i < n; i++) {
      work->radius[i] = radius[i] + travel[i];
      low[i] = centre[i] - work->radius[i], high[i] = centre[i] + work->radius[i];
    }
    if (!lay_out_box(work, low, high)) return UNBOUNDED;
    if (!bound_slopes(work)) return UNDEFINED;
    clear(integral, count);
    if (!dominate(work, largest, first, NULL) || !dominate(work, integral, NULL, first))
      return NO_ENDING;
    int inside = 1;
    for (int i = 0, j = 0; i < n; i++) {
      if (j < count && i == model->coaster[j]) {
        inside &= largest[j++] < radius[i];
        continue;
      }
      double need = 0;
      for (int k = 0; k < count; k++) need += work->coasting[i * count + k] * integral[k];
      if (!(1.01 * need <= travel[i])) travel[i] = 1.2 * need, inside = 0;
    }
    if (!inside) continue;
    for (int i = 0; i < n; i++) note_about(work, i, centre[i], work->radius[i]);
    note_position(work, centre, work->radius);
    return note_box_constraints(work, NULL);
  }
  return NO_ENDING;
}

/* A set that the last stage's law brings back into itself: relative to that stage's centre, it is
   offset + slopes (theta - origin) + basis [-sizes, sizes], and the round-off of that. `low`,
   `high` and `reach` hold on the way round, with symmetric states relative to the centre too. */
typedef struct {
  double *offset, *slopes, *basis, *sizes, *low, *high, *reach;
} Cycle;

int cycle_size(const Model *model) {
  const int rows = rows_of(model);
  return rows * (2 + model->parameters + rows) + 2 * quantities_of(model) + 1;
}

static Cycle cycle_in(const Work *work, const double *memory) {
  const int rows = work->command;
  Cycle cycle = {(double *)memory};
  cycle.slopes = cycle.offset + rows, cycle.basis = cycle.slopes + rows * work->set.parameters;
  cycle.sizes = cycle.basis + rows * rows, cycle.low = cycle.sizes + rows;
  cycle.high = cycle.low + work->quantities, cycle.reach = cycle.high + work->quantities;
  return cycle;
}

/* The cycle's centre in one row, at the middle of the parameters, and the round-off in that. */
static double cycle_centre(const Work *work, const Cycle *cycle, const double *centre, int row,
                           double *error) {
  const Set *set = &work->set;
  double sum = centre[row] + cycle->offset[row];
  double size = fabs(centre[row]) + fabs(cycle->offset[row]);
  for (int j = 0; j < set->parameters; j++) {
    const double slope = cycle->slopes[row * set->parameters + j];
    const double shift = set->middle[j] - work->model->origin[j];
    sum += slope * shift, size += fabs(slope) * (fabs(shift) + set->half[j]);
  }
  *error = round_off(size);
  return sum;
}

/* Writes the set less the cycle's centre into `whitened`, as generators alone. Returns how many. */
static int subtract_centre(Work *work, const Cycle *cycle, const double *centre) {
  Set *set = &work->set;
  const int rows = work->command, length = padded(set->columns + 1 + rows);
  for (int i = 0; i < rows; i++) {
    double *row = whitened_row(set, i), error;
    copy(row, row_of(set, i), length);
    for (int j = 0; j < set->parameters; j++)
      row[j] -= cycle->slopes[i * set->parameters + j] * set->half[j];
    row[set->columns] = set->centre[i] - cycle_centre(work, cycle, centre, i, &error);
    row[set->columns + 1 + i] = set->box[i] + error;
  }
  return length;
}

static int is_inside(Work *work, const Cycle *cycle, const double *centre) {
  Set *set = &work->set;
  const int length = subtract_centre(work, cycle, centre);
  whiten(set, cycle->basis, work->command, length);
  for (int i = 0; i < work->command; i++)
    if (!(norm(whitened_row(set, i), length) * (1 + 1e-9) <= cycle->sizes[i])) return 0;
  return 1;
}

/* Keeps the set's centre, parameter columns and radii, from which `wrap` guesses where they settle.
   Tells whether they have all but stopped changing, and will stay so for `steps` steps. */
static int remember(Work *work, const double *scales, int steps) {
  const Set *set = &work->set;
  const int p = set->parameters;
  double size = 0, change = 0;
  for (int i = 0; i < work->command; i++) {
    double *earlier = work->earlier + i * (p + 2);
    const double radius = radius_of(set, i) / scales[i];
    size += radius + 1e-3, change += fabs(set->centre[i] - earlier[p]) / scales[i];
    change += fabs(radius - earlier[p + 1]);
    copy(earlier, row_of(set, i), p), earlier[p] = set->centre[i], earlier[p + 1] = radius;
  }
  return change * steps < 0.3 * size;
}

/* Chooses a candidate for the cycle that holds the set, and lets it take the set's place. */
static int wrap(Work *work, Cycle *cycle, const CycleSearch *search, const double *centre,
                double widening) {
  Set *set = &work->set;
  const int rows = work->command, p = set->parameters;
  for (int i = 0; i < rows; i++) {
    cycle->offset[i] = -centre[i];
    for (int j = 0; j <= p; j++) {
      double settled = j < p ? row_of(set, i)[j] : set->centre[i];
      for (int k = 0; k < rows; k++) {
        const double now = j < p ? row_of(set, k)[j] : set->centre[k];
        settled += search->remaining[i * rows + k] * (now - work->earlier[k * (p + 2) + j]);
      }
      if (j < p) cycle->slopes[i * p + j] = settled /= set->half[j];
      cycle->offset[i] += j < p ? settled * (work->model->origin[j] - set->middle[j]) : settled;
    }
  }
  /* A slow state is still widening, so make room for what it has yet to add. */
  for (int i = 0; i < rows; i++) {
    const double *earlier = work->earlier + i * (p + 2);
    double growth = radius_of(set, i) - earlier[p + 1] * search->scales[i];
    for (int j = 0; j < p; j++) growth -= fabs(row_of(set, i)[j]) - fabs(earlier[j]);
    set->box[i] += greater(growth, 0) * greater(search->remaining[i * rows + i], 0);
  }
  const int length = subtract_centre(work, cycle, centre);
  if (!choose_basis(set, cycle->basis, rows, length)) return 0;
  whiten(set, cycle->basis, rows, length);
  for (int i = 0; i < rows; i++) {
    cycle->sizes[i] = greater(widening, 1.01) * norm(whitened_row(set, i), length);
    empty_row(set, i, 0);
    set->centre[i] = cycle_centre(work, cycle, centre, i, &set->box[i]);
    for (int j = 0; j < p; j++) row_of(set, i)[j] = cycle->slopes[i * p + j] * set->half[j];
  }
  set->columns = p;
  add_parallelotope(set, cycle->basis, cycle->sizes, rows);
  return 1;
}

/* Sends the bounds to come into the cycle, or back to the report's last stage. */
static void collect_in(Work *work, double *low, double *high, double *reach) {
  work->low = low, work->high = high, work->reach = reach;
}

/* Adds the bounds on the way round a cycle to the present ones. */
static void note_cycle(Work *work, const Cycle *cycle) {
  for (int q = 0; q < work->quantities; q++) note(work, q, cycle->low[q], cycle->high[q]);
  *work->reach = greater(*work->reach, *cycle->reach);
}

/* Writes the bounds of a cycle that is moved by sign * centre along the symmetric states. */
static void move_bounds(const Work *work, const Cycle *cycle, double sign, const double *centre,
                        double *low, double *high) {
  for (int i = 0; i < work->model->states + work->model->inputs; i++) {
    const double shift = work->model->symmetric[i] ? sign * centre[i] : 0;
    const double error = round_off(fabs(shift) + fabs(cycle->low[i]) + fabs(cycle->high[i]));
    low[i] = cycle->low[i] + shift - error, high[i] = cycle->high[i] + shift + error;
  }
}

/* Notes what happens for ever after the set has entered a cycle that was proved elsewhere. */
static int enter(Work *work, const Cycle *cycle, const double *centre) {
  const Model *model = work->model;
  move_bounds(work, cycle, 1, centre, work->box_low, work->box_high);
  for (int q = 0; q < work->quantities; q++) {
    if (!model->symmetric[q]) note(work, q, cycle->low[q], cycle->high[q]);
    else if (q < model->states) note(work, q, work->box_low[q], work->box_high[q]);
  }
  *work->reach = greater(*work->reach, *cycle->reach);
  if (!lay_out_box(work, work->box_low, work->box_high)) return UNBOUNDED;
  return note_box_constraints(work, model->symmetric);
}

/* Runs the last stage's law until the set enters the known cycle, or comes back into a new one. */
static int close_cycle(Work *work, const Policy *policy, const CycleSearch *search,
                       const double *known_memory, double *found_memory) {
  if (!search) return NO_ENDING;
  const Model *model = work->model;
  Set *set = &work->set;
  const Cycle known = cycle_in(work, known_memory);
  Cycle found = cycle_in(work, found_memory);
  const double *centre = policy->centres + policy->last * work->command;
  double *low = work->low, *high = work->high, *reach = work->reach;
  const int first = policy->last > model->registers ? policy->last : model->registers;
  int wraps = 0, next_wrap = first + greater(search->settling, 1);
  for (int step = policy->last;; step++) {
    work->report->steps = step;
    for (int i = 0; i < model->states; i++)
      if (model->ignored[i]) empty_row(set, i, centre[i]);
    if (known_memory && !wraps && step >= first && is_inside(work, &known, centre))
      return enter(work, &known, centre);
    const int closed = wraps && is_inside(work, &found, centre);
    if (closed || step == next_wrap) {
      collect_in(work, low, high, reach);
      if (wraps) note_cycle(work, &found);
      if (closed) {
        move_bounds(work, &found, -1, centre, found.low, found.high);
        return FOUND_CYCLE;
      }
      if (wraps++ == 3) return NO_ENDING;
      if (!wrap(work, &found, search, centre, pow(search->widening, wraps))) return UNBOUNDED;
      for (int q = 0; q < work->quantities; q++) found.low[q] = INFINITY, found.high[q] = -INFINITY;
      *found.reach = 0, next_wrap = step + greater(search->patience, 1);
      collect_in(work, found.low, found.high, found.reach);
    }
    /* A set that has settled is wrapped early. It gets a few more steps to enter a known cycle. */
    if (remember(work, search->scales, search->settling) && !wraps && step > first)
      next_wrap = lesser(next_wrap, step + (known_memory ? 4 : 1));
    const int outcome = run_sample(work, policy, step);
    if (outcome != ENDED) return outcome;
    /* This keeps the set from going flat, where no set could hold it with room to spare. */
    for (int i = 0; i < work->command; i++) set->box[i] += 1e-5 * fabs(search->scales[i]);
  }
}
