/* One sample of the closed loop: the policy's command, the plant's answer, and the next set. */

#pragma once

#include "flow.h"
#include "late.h"

/* Puts the disturbances' bounds for a sample in force: the forecast's, or after it the limits. */
static void bound_disturbances(Work *work, const Start *start, int sample) {
  const Model *model = work->model;
  const int known = sample < start->forecast, row = sample * model->disturbances;
  work->disturbance_min = known ? start->disturbance_min + row : model->disturbance_min;
  work->disturbance_max = known ? start->disturbance_max + row : model->disturbance_max;
}

/* Makes the set what is known at the start, whose first command has the age `newest`. False if
   that has too many generators. With `round`, the set gets a ball, which starts empty. */
static int load(Work *work, Resolution resolution, const Start *start, int newest,
                int drifted_samples, int round) {
  const Model *model = work->model;
  Set *set = &work->set;
  const int n = model->states, m = model->inputs, p = model->parameters;
  const int widest = greater(start->width, p + 2 * resolution.columns);
  if (widest > p + 2 * model->most_columns || resolution.columns <= set->rows) return 0;
  work->resolution = resolution, work->unsound = work->idle = 0, work->settling = 1;
  bound_disturbances(work, start, 0);
  Domain *domain = &work->domain;
  const int ball = round ? set->rows : 0;
  set->ball.size = ball, set->ball.end = round ? padded(p + ball) : 0;
  for (int j = p; j < p + ball; j++) set->ball.mask[j] = 1;
  domain->head = padded(domain->variables + 1 + (resolution.correlated ? symbols_of(model) : 0));
  clear(domain->box, domain->head), domain->box[domain->variables] = 1;
  set->stride = padded(widest + 2 * headroom(model)), set->columns = start->width - 1 + ball;
  clear(set->generators, set->rows * set->stride);
  clear(set->centre, set->rows), clear(set->box, set->rows);
  clear(work->recent, n), clear(work->disturbed, n);
  clear(work->late_below, n), clear(work->late_above, n);
  for (int i = 0; i < n; i++) {
    const double *given = start->set + i * start->width;
    set->centre[i] = given[0], copy(row_of(set, i), given + 1, p);
    copy(row_of(set, i) + p + ball, given + 1 + p, start->width - 1 - p);
  }
  for (int j = 0; j < p; j++) {
    set->middle[j] = model->origin[j], set->half[j] = 1;
    const double prior = model->prior_max[j] - model->prior_min[j];
    const double drift = drifted_samples ? lesser(drifted_samples * model->drift[j], prior) : 0;
    change_parameter(set, j, start->parameter_min[j], start->parameter_max[j], drift, 0);
  }
  for (int k = 0; k < start->commands && newest + k <= model->registers; k++)
    for (int j = 0; j < m; j++) {
      const double low = start->command_min[k * m + j], high = start->command_max[k * m + j];
      const int row = command_row(work, newest + k, j);
      set->centre[row] = (low + high) / 2, set->box[row] = low == high ? 0 : half_width(low, high);
    }
  return 1;
}

static int is_read(const Model *model, int row, int step) {
  const int n = model->states, m = model->inputs;
  if (row < n) return step > 0 && model->read[row];
  return row < n + model->registers * m ? (row - n) / m < step : step > 0;
}

/* Tells whether a late measurement could change the policy's answer at this step. */
static int reads_late(const Work *work, const Policy *policy, int step, int stage) {
  const Model *model = work->model;
  const int rows = work->command, answers = model->observers + model->inputs;
  for (int a = 0; a < answers && step > 0 && policy->lateness > 0; a++)
    for (int i = 0; i < model->states; i++)
      if (policy->gains[((size_t)stage * answers + a) * rows + i] != 0) return 1;
  return 0;
}

/* Puts the policy's answer, which is the observer's next state and the command, into the set. */
static void apply_policy(Work *work, const Policy *policy, int step, int stage, int late) {
  const Model *model = work->model;
  Set *set = &work->set;
  const int rows = work->command, first = rows - model->observers, length = padded(set->columns);
  const int answers = model->observers + model->inputs;
  const double *gains = policy->gains + (size_t)stage * answers * rows;
  double *centres = work->answers, *boxes = centres + answers, *lines = boxes + answers;
  for (int i = 0; i < rows; i++) {
    work->deviation[i] = set->centre[i] - policy->centres[stage * rows + i];
    double error = set->box[i] + (i < model->states ? policy->noise[i] : 0);
    if (late && i < model->states)
      work->deviation[i] += work->late_shift[i], error += work->late[i];
    work->reading_error[i] = error;
    /* This covers the round-off both here and where the policy is run. */
    work->reading_round_off[i] = round_off(fabs(work->deviation[i]) + radius_of(set, i) + error);
  }
  for (int a = 0; a < answers; a++) {
    const int input = a - model->observers;
    centres[a] = input < 0 ? 0 : policy->inputs[stage * model->inputs + input], boxes[a] = 0;
    for (int i = 0; i < rows; i++) {
      const double gain = is_read(model, i, step) ? gains[a * rows + i] : 0;
      centres[a] += gain * work->deviation[i];
      boxes[a] += fabs(gain) * work->reading_round_off[i];
      if (!model->observers || i >= model->states) boxes[a] += fabs(gain) * work->reading_error[i];
      add_term(&set->terms, gain, row_of(set, i));
    }
    if (set->terms.count) boxes[a] += round_off(fabs(centres[a]));
    write_sum(lines + a * length, &set->terms, length);
    for (int i = 0; i < model->states && late; i++)
      for (int j = 0; j < set->parameters && model->read[i]; j++)
        lines[a * length + j] += gains[a * rows + i] * work->late_slopes[i * set->parameters + j];
  }
  for (int a = 0; a < answers; a++) {
    set->centre[first + a] = centres[a], set->box[first + a] = boxes[a];
    copy(row_of(set, first + a), lines + a * length, length);
  }
  /* An observer and the command share each sensor's noise. Without one, a column for each command
     is as good, and there are fewer of them. */
  for (int i = 0; i < model->states && model->observers; i++) {
    if (!is_read(model, i, step)) continue;
    double *column = new_column(set);
    for (int a = 0; a < answers; a++)
      column[(first + a) * set->stride] = gains[a * rows + i] * work->reading_error[i];
  }
  for (int row = first; row < set->rows; row++)
    if (set->box[row] > SMALL * radius_of(set, row)) box_to_column(set, row);
}

/* Notes the states, the command, its change, and the constraints at a sample instant. */
static int note_sample(Work *work, const Policy *policy, int step) {
  const Model *model = work->model;
  const Set *set = &work->set;
  const int n = model->states, m = model->inputs;
  for (int i = 0; i < n; i++)
    note_about(work, i, set->centre[i], work->radius[i] = radius_of(set, i));
  note_position(work, set->centre, work->radius);
  for (int j = 0; j < m; j++) {
    const int now = command_row(work, 0, j), before = command_row(work, 1, j);
    note_about(work, n + j, set->centre[now], radius_of(set, now));
    if (step == 0 || !model->registers) {
      const double change = step ? 0 : set->centre[now] - policy->last_command[j];
      note_about(work, n + m + j, isnan(change) ? 0 : change, 0);
    } else {
      note_about(work, n + m + j, set->centre[now] - set->centre[before],
                 spread_between(set, now, before));
    }
  }
  const int on_states = !model->continuous && model->state_constraints.outputs;
  if (!on_states && !model->input_constraints.outputs) return ENDED;
  if (!lay_out(work, 0, 0)) return UNBOUNDED;
  if (on_states &&
      note_constraints(work, &model->state_constraints, first_state_constraint(model), NULL))
    return UNDEFINED;
  return note_constraints(work, &model->input_constraints, first_input_constraint(model), NULL);
}

/* Takes the set from one sample instant to the next. */
static int run_sample(Work *work, const Policy *policy, int step) {
  const Model *model = work->model;
  Set *set = &work->set;
  const int stage = step < policy->last ? step : policy->last;
  const int late = reads_late(work, policy, step, stage);
  const double *centres = policy->centres + stage * work->command;
  int outcome = late ? bound_late_error(work, policy, step, centres) : ENDED;
  if (outcome != ENDED) return outcome;
  apply_policy(work, policy, step, stage, late);
  outcome = note_sample(work, policy, step);
  if (outcome == ENDED) outcome = advance(work, model->schedule, model->stretches);
  if (outcome != ENDED) return outcome;
  for (int j = 0; j < model->inputs; j++) {
    for (int age = model->registers; age > 0; age--) {
      const int to = command_row(work, age, j), from = command_row(work, age - 1, j);
      copy(row_of(set, to), row_of(set, from), padded(set->columns));
      set->centre[to] = set->centre[from], set->box[to] = set->box[from];
    }
    empty_row(set, command_row(work, 0, j), 0);
  }
  for (int j = 0; j < model->parameters; j++) {
    const double drift = model->drift[j], reach = set->half[j] + drift;
    if (drift > 0)
      change_parameter(set, j, greater(set->middle[j] - reach, model->prior_min[j]),
                       lesser(set->middle[j] + reach, model->prior_max[j]), drift,
                       drift * work->settling >= set->half[j]);
  }
  const int keep = work->resolution.columns;
  return make_room(work, work->command, keep + keep / 4) ? ENDED : UNBOUNDED;
}
