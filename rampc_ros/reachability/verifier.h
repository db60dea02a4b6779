/* The verifier's entry points. */

#pragma once

#include "clearance.h"
#include "cycles.h"
#include "stopping.h"

/* Lays a report without bounds out in `memory`: low, high, tube_low, tube_high and reach. */
void open_report(const Model *model, int stages, double *memory, Outline *outlines,
                 Report *report) {
  const int bounds = stages * quantities_of(model), tube = stages * model->states;
  report->low = memory, report->high = report->low + bounds;
  report->tube_low = report->high + bounds, report->tube_high = report->tube_low + tube;
  report->reach = report->tube_high + tube;
  for (int i = 0; i < bounds; i++) report->low[i] = INFINITY, report->high[i] = -INFINITY;
  for (int i = 0; i < tube; i++) report->tube_low[i] = INFINITY, report->tube_high[i] = -INFINITY;
  clear(report->reach, stages);
  report->outlines = outlines;
  for (int stage = 0; stage < stages && outlines; stage++)
    for (int j = 0; j < DIRECTIONS; j++) outlines[stage].support[j] = -INFINITY;
}

/* Tells whether every quantity has bounds at every stage, and those lie within its limits. */
int keeps_limits(const Model *model, int stages, const Report *report) {
  const int quantities = quantities_of(model);
  for (int stage = 0; stage < stages; stage++)
    for (int q = 0; q < quantities; q++) {
      const double low = report->low[stage * quantities + q];
      const double high = report->high[stage * quantities + q];
      if (!(model->lower[q] <= low && low <= high && high <= model->upper[q])) return 0;
    }
  return 1;
}

static void open_stage(Work *work, const Policy *policy, int stage) {
  Report *report = work->report;
  const int n = work->model->states, next = stage < policy->last ? stage + 1 : stage;
  collect_in(work, report->low + stage * work->quantities, report->high + stage * work->quantities,
             report->reach + stage);
  work->line_start = policy->centres + stage * work->command;
  work->line_end = policy->centres + next * work->command;
  work->outline = NULL;
  if (report->outlines)
    open_outline(work, report->outlines + stage, stage == policy->last && policy->ending == CYCLE);
  for (int i = 0; i < n; i++) {
    const double centre = work->set.centre[i], radius = radius_of(&work->set, i);
    const double reach = radius + round_off(fabs(centre) + radius);
    report->tube_low[stage * n + i] = lesser(report->tube_low[stage * n + i], centre - reach);
    report->tube_high[stage * n + i] = greater(report->tube_high[stage * n + i], centre + reach);
  }
}

/* Widens the report's bounds until they hold for all time, for every plant that agrees with
   `start` and obeys the policy. They do if the result is ENDED or FOUND_CYCLE.

   `known_cycle` is null, or was found for the same last stage, moved along symmetric states only,
   with at least this noise and these parameters. */
int verify(Work *work, Resolution resolution, const Start *start, const Policy *policy,
           const CycleSearch *search, const double *known_cycle, double *found_cycle,
           Report *report) {
  const Model *model = work->model;
  work->report = report, work->live_rows = work->set.rows;
  report->steps = 0;
  if (policy->last < 1 || start->commands < model->registers) return UNBOUNDED;
  int outcome = load(work, resolution, start, 1, 0, policy->ending >= CYCLE) ? ENDED : UNBOUNDED;
  for (int step = 0; step < policy->last && outcome == ENDED; step++) {
    open_stage(work, policy, report->steps = step);
    bound_disturbances(work, start, step);
    outcome = run_sample(work, policy, step);
  }
  if (outcome != ENDED) return outcome;
  open_stage(work, policy, policy->last);
  /* The ending holds for ever, so it rests on no forecast. */
  bound_disturbances(work, start, start->forecast);
  /* Given time, a parameter that drifts can be anywhere in its prior. */
  for (int j = 0; j < model->parameters; j++)
    if (model->drift[j] > 0)
      change_parameter(&work->set, j, model->prior_min[j], model->prior_max[j], 0, 0);
  outcome = policy->ending == CYCLE ? close_cycle(work, policy, search, known_cycle, found_cycle)
                                    : stop(work, policy);
  if (policy->ending == IDLE && outcome == ENDED) outcome = idle(work, policy, search, found_cycle);
  return work->unsound ? UNBOUNDED : outcome;
}

/* Writes the states' set after the stretches, laid out as in Start, and returns its width. The
   result is minus the outcome if there is none. `disturbed` estimates the disturbances' part. */
int predict(Work *work, Resolution resolution, const Start *start, int drifted_samples,
            const Stretch *stretches, int count, double *result, double *disturbed,
            Report *report) {
  const Model *model = work->model;
  Set *set = &work->set;
  const int n = model->states, p = model->parameters;
  work->report = report, work->live_rows = n, work->low = NULL, work->outline = NULL;
  for (int i = 0; i < count; i++)
    if (stretches[i].oldest >= start->commands) return -UNBOUNDED;
  if (!load(work, resolution, start, 0, drifted_samples, 0)) return -UNBOUNDED;
  const int outcome = advance(work, stretches, count);
  if (outcome != ENDED) return -outcome;
  if (!make_room(work, n, resolution.columns)) return -UNBOUNDED;
  const int width = 1 + set->columns + n;
  clear(result, n * width);
  for (int i = 0; i < n; i++) {
    double *row = result + i * width, size = fabs(row[0] = set->centre[i]);
    copy(row + 1, row_of(set, i), set->columns);
    for (int j = 0; j < p; j++) {
      const double shift = model->origin[j] - set->middle[j];
      row[1 + j] /= set->half[j], row[0] += row[1 + j] * shift;
      size += fabs(row[1 + j]) * (fabs(shift) + set->half[j]);
    }
    row[1 + set->columns + i] = set->box[i] + round_off(size);
    if (!isfinite(size + radius_of(set, i))) return -UNBOUNDED;
  }
  copy(disturbed, work->disturbed, n);
  return width;
}
