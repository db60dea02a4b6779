/* The argument that a policy is safe for ever because its last stage holds the plant steady. */

#pragma once

#include "policy.h"

/* A set that the last stage's law brings back into itself: relative to that stage's centre, it is
   offset + slopes (theta - origin) + the ellipsoid of `shape`. `low`, `high` and `reach` hold from
   `lag` samples after the set is entered, with symmetric states relative to the centre too.
   Its memory holds two such bounds: the first lap's, whose lag is 0, and the narrower ones of a
   later lap. The later lap's lag is 0 if it was not followed. */
typedef struct {
  double *offset, *slopes, *shape, *metric, *low, *high, *reach, *lag;
} Cycle;

int cycle_size(const Model *model) {
  const int rows = rows_of(model);
  return rows * (2 + model->parameters + rows) + 4 * (quantities_of(model) + 1);
}

static Cycle cycle_in(const Work *work, const double *memory, int later) {
  const int rows = work->command;
  Cycle cycle = {.offset = (double *)memory};
  cycle.slopes = cycle.offset + rows, cycle.shape = cycle.slopes + rows * work->set.parameters;
  cycle.metric = cycle.shape + rows * rows;
  cycle.low = cycle.metric + rows + later * 2 * (work->quantities + 1);
  cycle.high = cycle.low + work->quantities, cycle.reach = cycle.high + work->quantities;
  cycle.lag = cycle.reach + 1;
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
  enclose(set, cycle->metric, work->command, length, set->basis);
  return lies_within(set->basis, cycle->shape, work->command);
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
  double growing = 0;
  for (int i = 0; i < rows; i++) {
    const double *earlier = work->earlier + i * (p + 2);
    double growth = radius_of(set, i) - earlier[p + 1] * search->scales[i];
    for (int j = 0; j < p; j++) growth -= fabs(row_of(set, i)[j]) - fabs(earlier[j]);
    growing = greater(growth * search->remaining[i * rows + i] / radius_of(set, i), growing);
  }
  widening *= 1 + lesser(growing, 0.5);
  const int length = subtract_centre(work, cycle, centre);
  for (int i = 0; i < rows; i++)
    cycle->metric[i] = 1 / (row_span(&set->ball, whitened_row(set, i), length) + 1e-50);
  enclose(set, cycle->metric, rows, length, cycle->shape);
  for (int i = 0; i < rows; i++) {
    for (int k = 0; k <= i; k++) cycle->shape[i * rows + k] *= greater(widening * widening, 1.01);
    empty_row(set, i, 0);
    set->centre[i] = cycle_centre(work, cycle, centre, i, &set->box[i]);
    for (int j = 0; j < p; j++) row_of(set, i)[j] = cycle->slopes[i * p + j] * set->half[j];
  }
  set->columns = p + set->ball.size;
  copy(set->basis, cycle->shape, rows * rows);
  return fill_ball(set, set->basis, rows);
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

static inline int is_frozen(const Work *work, int row) {
  return work->idle && row < work->model->states && work->model->frozen[row];
}

/* Empties the rows that are no part of the cycle. With no input, the policy's own rows do nothing.
   The box keeps the set from going flat, where no set could hold it with room to spare. */
static void leave_out(Work *work, const CycleSearch *search, const double *centre) {
  for (int i = 0; i < work->command; i++) {
    const int state = i < work->model->states;
    if (state ? work->model->ignored[i] || is_frozen(work, i) : work->idle)
      empty_row(&work->set, i, state ? centre[i] : 0);
    work->set.box[i] += 1e-6 * fabs(search->scales[i]);
  }
}

/* Runs the last stage's law for some samples, in each of which the frozen states have their range. */
static int hold(Work *work, const Policy *policy, const CycleSearch *search, int step, int samples) {
  for (const int end = step + samples; step < end; step++, work->report->steps++) {
    for (int i = 0; i < work->model->states; i++) {
      if (!is_frozen(work, i)) continue;
      empty_row(&work->set, i, work->frozen_centre[i]);
      work->set.box[i] = work->frozen_radius[i];
    }
    const int outcome = run_sample(work, policy, step);
    if (outcome != ENDED) return outcome;
    leave_out(work, search, policy->centres + policy->last * work->command);
  }
  return ENDED;
}

/* Sends the bounds to come into a cycle, in the place of those that it has. */
static void collect_anew(Work *work, Cycle *cycle, int lag) {
  for (int q = 0; q < work->quantities; q++) cycle->low[q] = INFINITY, cycle->high[q] = -INFINITY;
  *cycle->reach = 0, *cycle->lag = lag;
  collect_in(work, cycle->low, cycle->high, cycle->reach);
}

/* Tells whether a cycle's bounds come near a limit. `centre` is given for a stored cycle. */
static int nears_a_limit(const Work *work, const CycleSearch *search, const Cycle *cycle,
                         const double *centre) {
  const Model *model = work->model;
  for (int q = 0; q < work->quantities; q++) {
    const int moved = centre && model->symmetric[q];
    if (is_frozen(work, q) || (moved && q >= model->states)) continue;
    const double shift = moved ? centre[q] : 0;
    const double margin = search->margin * (cycle->high[q] - cycle->low[q]);
    if (cycle->low[q] + shift - margin < model->lower[q]) return 1;
    if (cycle->high[q] + shift + margin > model->upper[q]) return 1;
  }
  return 0;
}

/* Tells whether obstacles or constraints limit a symmetric state. `nears_a_limit` cannot judge
   those for a cycle that has been moved. */
static int has_other_limits(const Work *work) {
  int found = work->model->dimensions;
  for (int q = work->model->states; q < work->quantities; q++) found |= work->model->symmetric[q];
  return found;
}

/* Wraps the set at `step`, and runs the law until the set comes back into that cycle.

   The truth is then in the cycle once in every lap. So from any number of samples on, say `lag`, it
   is always where the cycle's set is between `lag` and a lap later. By then that set has shed what
   the wrapping added. Until then the bounds come from the set that was never wrapped. */
static int find_cycle(Work *work, const Policy *policy, const CycleSearch *search, int step,
                      double *memory) {
  Cycle first = cycle_in(work, memory, 0), later = cycle_in(work, memory, 1), *cycle = &first;
  const double *centre = policy->centres + policy->last * work->command;
  double *low = work->low, *high = work->high, *reach = work->reach;
  int outcome = ENDED, closed = 0, before = 0, lap = 0;
  copy_set(&work->unwrapped, &work->set), collect_anew(work, cycle, *later.lag = 0);
  for (int wraps = 1; wraps <= 3 && !closed; wraps++) {
    if (!wrap(work, cycle, search, centre, pow(search->widening, wraps))) return UNBOUNDED;
    for (before += lap, lap = 0; !closed && lap < greater(search->patience, 1); lap++) {
      remember(work, search->scales, 0);
      if ((outcome = hold(work, policy, search, step, 1)) != ENDED) return outcome;
      closed = is_inside(work, cycle, centre);
    }
  }
  if (closed && nears_a_limit(work, search, cycle, NULL)) {
    const int lag = greater(lap, search->settling);
    if ((outcome = hold(work, policy, search, step, lag - lap)) != ENDED) return outcome;
    collect_anew(work, cycle = &later, lag);
    if ((outcome = hold(work, policy, search, step, lap)) != ENDED) return outcome;
    collect_in(work, low, high, reach), copy_set(&work->set, &work->unwrapped);
    if ((outcome = hold(work, policy, search, step, before + lag)) != ENDED) return outcome;
  }
  collect_in(work, low, high, reach), note_cycle(work, cycle);
  move_bounds(work, &first, -1, centre, first.low, first.high);
  if (*later.lag) move_bounds(work, &later, -1, centre, later.low, later.high);
  return closed ? FOUND_CYCLE : NO_ENDING;
}

/* Runs the last stage's law until the set enters the known cycle, or has settled for a new one. */
static int close_cycle(Work *work, const Policy *policy, const CycleSearch *search,
                       const double *known_memory, double *found_memory) {
  if (!search) return NO_ENDING;
  const double *centre = policy->centres + policy->last * work->command;
  Cycle known = cycle_in(work, known_memory ? known_memory : found_memory, 0);
  const Cycle later = cycle_in(work, known.offset, 1);
  /* Near a limit the later lap's bounds are needed. A cycle that has none is found again. */
  const int near = known_memory && nears_a_limit(work, search, &known, centre);
  if (near || (known_memory && *later.lag && has_other_limits(work))) known = later;
  const int usable = known_memory && (!near || *known.lag);
  const int first = policy->last > work->model->registers ? policy->last : work->model->registers;
  work->settling = greater(search->settling, 1), work->report->steps = policy->last;
  leave_out(work, search, centre);
  for (int step = policy->last, last = first + work->settling;; step++) {
    if (usable && step >= first && is_inside(work, &known, centre)) {
      const int outcome = hold(work, policy, search, step, *known.lag);
      return outcome == ENDED ? enter(work, &known, centre) : outcome;
    }
    if (step == last) return find_cycle(work, policy, search, step, found_memory);
    /* A set that has settled is wrapped early. It gets a few more steps to enter a known cycle. */
    if (remember(work, search->scales, search->settling) && step > first)
      last = lesser(last, step + (usable ? 4 : 1));
    const int outcome = hold(work, policy, search, step, 1);
    if (outcome != ENDED) return outcome;
  }
}

/* Once no input acts any more, the frozen states keep their range, and the others need a cycle.
   That cycle holds for this range alone, so it is not handed on. */
static int idle(Work *work, const Policy *policy, const CycleSearch *search, double *memory) {
  const Set *set = &work->set;
  for (int i = 0; i < work->model->states; i++) {
    work->frozen_centre[i] = set->centre[i];
    work->frozen_radius[i] = radius_of(set, i) + round_off(radius_of(set, i));
  }
  work->idle = 1;
  const int outcome = close_cycle(work, policy, search, NULL, memory);
  return outcome == FOUND_CYCLE ? ENDED : outcome;
}
