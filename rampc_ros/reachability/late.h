/* How a policy reads a measurement that was made `delay` after its sample instant, and how wrong
   that reading can be anywhere in the tube. docs/theory/zonotope.md derives the bound.

   The reading is the measurement less the change that the nominal model expects over the delay.
   That change is taken at an estimate of the state's mean over the delay, as in the midpoint rule.
   No command of this sample can act before the measurement that it answers. */

#pragma once

#include "layout.h"

/* Starts a domain that is a plain box about zero. */
static void open_box(Work *work) {
  Domain *domain = &work->domain;
  domain->columns = 0, domain->stride = domain->head, domain->ends = 1;
  domain->ball = (Ball){0}, domain->correlated = 0;
  for (int v = 0; v < domain->variables; v++)
    open_line(domain, v, domain->head), set_variable(domain, v, 0, 0, 0);
}

/* Gives the box the set's parameters and this sample's disturbances, or only their nominal values. */
static void box_uncertainty(Work *work, const double *nominal) {
  const Model *model = work->model;
  const Set *set = &work->set;
  int v = model->states + model->inputs;
  for (int j = 0; j < model->parameters; j++, v++)
    set_variable(&work->domain, v, nominal ? nominal[j] : set->middle[j], 0,
                 nominal ? 0 : set->half[j]);
  for (int j = 0; j < model->disturbances; j++, v++) {
    const double middle = (model->disturbance_min[j] + model->disturbance_max[j]) / 2;
    if (nominal) set_variable(&work->domain, v, middle, 0, 0);
    else set_between(&work->domain, v, work->disturbance_min[j], work->disturbance_max[j]);
  }
}

/* Adds to `sum` the integral over the delay of a weight times the nominal rate at `point`. The
   weight is -1, or with `to_mean` the one that leads from `point` to the mean of the state. */
static int add_rates(Work *work, double delay, const double *commands, const double *point,
                     int to_mean, double *sum) {
  const Model *model = work->model;
  Domain *domain = &work->domain;
  const int n = model->states, m = model->inputs;
  double from = 0;
  for (const Stretch *s = model->schedule; s < model->schedule + model->stretches; s++) {
    const double h = lesser(s->seconds, delay - from), share = (from + h / 2) / delay;
    if (h <= 0 || !s->older) break;
    const double *newer = commands + (s->newer ? s->newer - 1 : 0) * m;
    for (int i = 0; i < n; i++) domain->forms[1 + i].centre = point[i];
    for (int j = 0; j < m; j++)
      domain->forms[1 + n + j].centre = (newer[j] + commands[(s->older - 1) * m + j]) / 2;
    if (!evaluate(domain, &model->dynamics, work->report)) return 0;
    for (int i = 0; i < n; i++)
      sum[i] += h * (to_mean ? !model->read[i] - share : -1) * domain->outputs[i].centre;
    from += h;
  }
  return 1;
}

int take_back(Work *work, double delay, const double *nominal, const double *commands,
              const double *states, double *reading, Report *report) {
  const int n = work->model->states;
  open_box(work), box_uncertainty(work, nominal);
  work->report = report, work->domain.ends = 0;
  copy(work->vector, states, n), copy(reading, states, n);
  return add_rates(work, delay, commands, states, 1, work->vector) &&
         add_rates(work, delay, commands, work->vector, 0, reading);
}

/* Puts every command that can act within the lateness into the box. `missed` becomes a bound on
   the integral of each input's distance from the value that `add_rates` gives it. */
static void box_commands(Work *work, double lateness, int step, double *missed) {
  const Model *model = work->model;
  const Set *set = &work->set;
  for (int j = 0; j < model->inputs; j++) {
    double low = INFINITY, high = -INFINITY, from = 0;
    missed[j] = 0;
    for (const Stretch *s = model->schedule; s < model->schedule + model->stretches; s++) {
      const double h = lesser(s->seconds, lateness - from);
      if (h <= 0 || !s->older) break;
      const int newer = s->newer ? s->newer : 1, oldest = model->ramps[j] ? s->oldest : s->older;
      const int older = command_row(work, s->older, j);
      double error = gap_between(set, command_row(work, newer, j), older) / 2, unknown = 0;
      if (model->ramps[j]) error += s->ramp * gap_between(set, command_row(work, oldest, j), older);
      for (int age = newer; age <= oldest; age++) {
        const int row = command_row(work, age, j);
        const double radius = radius_of(set, row);
        include(&low, &high, set->centre[row] - radius);
        include(&low, &high, set->centre[row] + radius);
        /* The policy knows its own commands, and of earlier ones only the middle of their box. */
        if (age > step) unknown = greater(unknown, radius);
      }
      missed[j] += h * (error + unknown + round_off(fabs(low) + fabs(high))), from += h;
    }
    set_between(&work->domain, model->states + j, low, high);
  }
}

/* Bounds what any delay up to the policy's lateness adds to each state's reading. That is
   late_shift + late_slopes . (the parameters' coefficients) +- late.

   The box reaches `below` and `above` beyond the set. It must hold the plant's path during the
   delay, and the two points at which `take_back` evaluates the model. */
static int bound_late_error(Work *work, const Policy *policy, int step, const double *centres) {
  const Model *model = work->model;
  const Set *set = &work->set;
  Domain *domain = &work->domain;
  const int n = model->states, p = model->parameters, first_parameter = n + model->inputs;
  const double time = policy->lateness;
  /* The flow has not begun, so its memory is free. */
  double *gap = work->steady, *far = work->curve, *to_mean = work->need, *missed = work->segment;
  double *least = work->tail, *most = work->next_tail, *centre = work->move, *error = work->bound;
  double *below = work->late_below, *above = work->late_above;
  open_box(work), box_commands(work, time, step, missed);
  for (int i = 0; i < n; i++) {
    const int observer = work->command - model->observers + i;
    work->radius[i] = radius_of(set, i);
    gap[i] = round_off(fabs(set->centre[i]) + fabs(centres[i]) + work->radius[i]);
    if (model->read[i]) gap[i] += policy->noise[i];
    else if (model->observers)
      gap[i] += fabs(set->centre[i] - centres[i] - set->centre[observer] + centres[observer]) +
                spread_between(set, i, observer) +
                round_off(radius_of(set, observer) + fabs(centres[observer]));
  }
  for (int attempt = 0, inside = 0; !inside; attempt++) {
    int finite = attempt < 12;
    for (int i = 0; i < n; i++)
      finite &= set_between(domain, i, set->centre[i] - work->radius[i] - below[i],
                            set->centre[i] + work->radius[i] + above[i]);
    if (!finite) return UNBOUNDED;
    box_uncertainty(work, NULL);
    if (!evaluate(domain, &model->dynamics, work->report)) return UNDEFINED;
    for (int i = 0; i < n; i++) {
      Form *rate = &domain->outputs[i];
      measure(domain, rate);
      least[i] = lesser(rate->low, 0), most[i] = greater(rate->high, 0), centre[i] = rate->centre;
      far[i] = gap[i] + time * greater(-least[i], most[i]);
      error[i] = rate->error + round_off(rate->spread + fabs(rate->centre));
      for (int v = first_parameter + p; v < domain->variables; v++)
        error[i] += fabs(rate->line[v]) * domain->box[v];
      copy(work->late_lines + i * domain->head, rate->line, domain->head);
    }
    box_uncertainty(work, policy->nominal);
    if (!evaluate(domain, &model->dynamics, work->report)) return UNDEFINED;
    inside = 1;
    for (int i = 0; i < n; i++) {
      const Form *rate = &domain->outputs[i];
      const double *line = work->late_lines + i * domain->head;
      double by_input = 0, by_parameters = fabs(centre[i] - rate->centre);
      error[i] += rate->error + round_off(rate->spread + fabs(rate->centre));
      for (int v = 0; v < first_parameter; v++) {
        error[i] += fabs(line[v] - rate->line[v]) * domain->box[v];
        if (v >= n) by_input += fabs(rate->line[v]) * missed[v - n];
      }
      /* The parameters' effect grows with the delay, so half of the greatest is its middle. */
      work->late_shift[i] = time / 2 * (centre[i] - rate->centre);
      for (int j = 0; j < p; j++) {
        work->late_slopes[i * p + j] = time / 2 * line[first_parameter + j] * set->half[j];
        by_parameters += fabs(line[first_parameter + j]) * set->half[j];
      }
      work->late[i] = time * (error[i] + by_parameters / 2) + by_input;
      to_mean[i] =
          gap[i] + by_input + time / 2 * (error[i] + by_parameters + amplified(work, i, far));
      const double down = to_mean[i] - time * least[i], up = to_mean[i] + time * most[i];
      inside &= 1.001 * down < below[i] && 1.001 * up < above[i];
      /* The next attempt, or the next stage's first one, leaves a quarter to spare. */
      below[i] = 1.25 * down, above[i] = 1.25 * up;
    }
  }
  for (int i = 0; i < n; i++) {
    work->late[i] += time * amplified(work, i, to_mean);
    work->late[i] += round_off(4 * work->late[i] + far[i] + fabs(set->centre[i]) + work->radius[i]);
  }
  return ENDED;
}
