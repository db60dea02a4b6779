/* Lays the set out as the domain on which expressions are enclosed. */

#pragma once

#include "work.h"

static inline int command_row(const Work *work, int age, int input) {
  const Model *model = work->model;
  return (age ? model->states + (age - 1) * model->inputs : work->command) + input;
}

/* Entry i of |A| vector, where A is the derivative of the dynamics by the state. */
static inline double amplified(const Work *work, int i, const double *vector) {
  return weighted_norm(work->domain.outputs[i].line, vector, padded(work->model->states));
}

/* Bounds how far the difference of two rows strays from that of their centres. */
static inline double spread_between(const Set *set, int a, int b) {
  return sum_span(&set->ball, 1, row_of(set, a), -1, row_of(set, b), padded(set->columns)) +
         set->box[a] + set->box[b];
}

static inline double gap_between(const Set *set, int a, int b) {
  return a == b ? 0 : fabs(set->centre[a] - set->centre[b]) + spread_between(set, a, b);
}

static inline int set_between(Domain *domain, int variable, double low, double high) {
  return set_variable(domain, variable, (low + high) / 2, 0, half_width(low, high));
}

/* Starts a variable's line: its gradient, and zeros up to `length`. Returns its first end. */
static inline double *open_line(Domain *domain, int variable, int length) {
  double *line = line_of(domain, variable);
  clear(line, length), line[variable] = 1;
  return line + domain->head;
}

/* Makes input j a variable that is anywhere between the commands in rows a and b. Their mean shares
   the set's coefficients, and the rest is a box, in which the input may jump about. */
static int lay_out_input(Work *work, int j, int a, int b) {
  Set *set = &work->set;
  Domain *domain = &work->domain;
  const int length = domain->columns;
  double *mean = open_line(domain, set->states + j, domain->head);
  add_term(&set->terms, 0.5, row_of(set, a)), add_term(&set->terms, 0.5, row_of(set, b));
  write_sum(mean, &set->terms, length), copy(mean + length, mean, length);
  const double centre = (set->centre[a] + set->centre[b]) / 2;
  const double span = row_span(&set->ball, mean, length);
  double box = greater(set->box[a], set->box[b]);
  if (a != b) {
    box += fabs(set->centre[a] - set->centre[b]) / 2;
    box += sum_span(&set->ball, 0.5, row_of(set, a), -0.5, row_of(set, b), length);
    box += round_off(box + fabs(centre) + span);
  }
  return set_variable(domain, set->states + j, centre, span, box);
}

/* Makes the set the domain, under the commands of two ages. False if it is not finite. */
static int lay_out(Work *work, int newer, int older) {
  const Model *model = work->model;
  const Set *set = &work->set;
  Domain *domain = &work->domain;
  const int length = padded(set->columns);
  int v = 0, finite = 1;
  domain->columns = length, domain->stride = domain->head + 2 * length, domain->ends = 1;
  domain->ball = set->ball, domain->correlated = work->resolution.correlated;
  for (; v < model->states; v++) {
    copy(open_line(domain, v, domain->head), row_of(set, v), length);
    work->first_norm[v] = row_span(&set->ball, row_of(set, v), length);
    finite &= set_variable(domain, v, set->centre[v], work->first_norm[v], set->box[v]);
  }
  for (int j = 0; j < model->inputs; j++, v++)
    finite &= lay_out_input(work, j, command_row(work, newer, j), command_row(work, older, j));
  for (int j = 0; j < model->parameters; j++, v++) {
    double *ends = open_line(domain, v, domain->stride);
    ends[j] = ends[length + j] = set->half[j];
    finite &= set_variable(domain, v, set->middle[j], set->half[j], 0);
  }
  for (int j = 0; j < model->disturbances; j++, v++) {
    open_line(domain, v, domain->stride);
    finite &= set_between(domain, v, work->disturbance_min[j], work->disturbance_max[j]);
  }
  return finite;
}

/* Lets each input that ramps lag behind the older command during the next h seconds. Half of the
   mean lag shares the set's coefficients, and the rest joins the input's box. */
static int add_ramps(Work *work, const Stretch *stretch, double h) {
  const Model *model = work->model;
  Set *set = &work->set;
  Domain *domain = &work->domain;
  const double fall = h / model->sample_time, mean = work->ramp - fall / 2;
  const int length = domain->columns;
  int finite = 1;
  for (int j = 0, v = model->states; j < model->inputs; j++, v++) {
    if (!model->ramps[j]) continue;
    const int from = command_row(work, stretch->oldest, j);
    const int to = command_row(work, stretch->older, j);
    double *line = line_of(domain, v) + domain->head;
    add_term(&set->terms, 1, line), add_term(&set->terms, mean / 2, row_of(set, from));
    add_term(&set->terms, -mean / 2, row_of(set, to));
    write_sum(line, &set->terms, length), copy(line + length, line, length);
    const double step = set->centre[from] - set->centre[to];
    const double span = row_span(&set->ball, line, length);
    const double size =
        fabs(step) + sum_span(&set->ball, 1, row_of(set, from), -1, row_of(set, to), length);
    const double centre = domain->forms[1 + v].centre + mean / 2 * step;
    work->eased[v] = fabs(fall) / 2 * size;
    double box = domain->box[v] + mean / 2 * size + work->eased[v];
    box += (mean + fabs(fall) / 2) * greater(set->box[from] - set->box[to], 0);
    box += round_off(box + size + fabs(centre) + span);
    finite &= set_variable(domain, v, centre, span, box);
  }
  return finite;
}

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
