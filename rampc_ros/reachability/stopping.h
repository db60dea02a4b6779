/* The arguments that a policy is safe for ever because the plant stops without an input. */

#pragma once

#include "policy.h"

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
  const Poses poses = work->outline ? poses_of(work) : (Poses){0};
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
    for (int j = 0; j < count; j++) travel[model->coaster[j]] = 2 * radius[model->coaster[j]];
    /* The way is no longer than the travels along both axes, which is under 1.5 diagonals. */
    if (work->outline) note_body(work, poses, travel), note_travel(work, travel, 1.5);
    return note_box_constraints(work, NULL);
  }
  return NO_ENDING;
}

/* A plant at rest stays where its parameters of that time have left it, while they drift on. So the
   constraints must hold for each state of the set together with any value of those parameters. */
static int note_drift_at_rest(Work *work) {
  const Model *model = work->model;
  int drifts = 0;
  for (int j = 0; j < model->parameters; j++)
    if (model->drift[j] > 0) {
      change_parameter(&work->set, j, model->prior_min[j], model->prior_max[j], model->drift[j], 1);
      drifts = 1;
    }
  if (drifts == 0) return ENDED;
  return lay_out(work, 0, 0) ? note_box_constraints(work, NULL) : UNBOUNDED;
}

/* With no input, the plant stands still or coasts once the commands in flight have acted. */
static int stop(Work *work, const Policy *policy) {
  const Model *model = work->model;
  const int m = model->inputs, rows = work->command, answers = model->observers + m;
  const double *gains = policy->gains + ((size_t)policy->last * answers + model->observers) * rows;
  for (int i = 0; i < m * rows; i++)
    if (gains[i] != 0 || policy->inputs[policy->last * m + i / rows] != 0) return NO_ENDING;
  int step = policy->last, outcome = ENDED;
  do outcome = run_sample(work, policy, work->report->steps = step++);
  while (outcome == ENDED && step < policy->last + model->registers);
  if (outcome == ENDED) outcome = note_sample(work, policy, step);
  if (outcome != ENDED) return outcome;
  return policy->ending == COAST ? coast(work) : note_drift_at_rest(work);
}
