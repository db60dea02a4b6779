/* The argument that a policy is safe for ever because its last stage holds the plant steady. */

#pragma once

#include "policy.h"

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
  Cycle cycle = {.offset = (double *)memory};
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
