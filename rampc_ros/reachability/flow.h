/* Moves the set through time, so that it holds every trajectory of the plant. */

#pragma once

#include "layout.h"
#include "outline.h"
#include "reduction.h"

/* What the inputs' box and the disturbances can add to output i. */
static double outside_effect(const Work *work, int i) {
  const Domain *domain = &work->domain;
  double sum = 0;
  for (int v = work->model->states; v < domain->variables; v++)
    sum += fabs(domain->outputs[i].line[v]) * domain->box[v];
  return sum;
}

/* What the shared remainders can add to output i. */
static double shared_effect(const Work *work, int i) {
  const Domain *domain = &work->domain;
  double sum = 0;
  for (int v = domain->variables + 1; v < domain->head; v++)
    sum += fabs(domain->outputs[i].line[v]) * domain->box[v];
  return sum;
}

/* Adds `vector`, multiplied by a matrix if there is one, to the set as a segment. */
static void add_mapped(Work *work, const double *matrix) {
  const int n = work->model->states, stride = padded(n);
  for (int i = 0; i < n; i++)
    work->segment[i] = matrix ? dot(matrix + i * stride, work->vector, stride) : work->vector[i];
  add_segment(&work->set, work->segment, work->radius);
}

/* Adds the effect of the inputs' box, the disturbances and the remainders, through `matrix`. */
static void add_uncertainty(Work *work, const double *matrix) {
  const Model *model = work->model;
  const Domain *domain = &work->domain;
  const int n = model->states, first_disturbance = domain->variables - model->disturbances;
  for (int v = n; v < domain->head; v++) {
    int touched = 0, last = 0;
    if (domain->box[v] == 0 || v == domain->variables) continue;
    for (int i = 0; i < n; i++) {
      work->vector[i] = domain->outputs[i].line[v] * (domain->box[v] - work->eased[v]);
      if (work->vector[i] != 0) touched++, last = i;
    }
    if (touched == 1) work->remainder[last] += fabs(work->vector[last]);
    if (touched > 1) add_mapped(work, matrix);
    for (int i = 0; i < n && v >= first_disturbance && v < domain->variables && !work->low; i++)
      work->disturbed[i] +=
          fabs(matrix ? dot(matrix + i * padded(n), work->vector, padded(n)) : work->vector[i]);
  }
  for (int j = 0; j < n; j++) {
    for (int i = 0; i < n; i++)
      work->segment[i] = (matrix ? matrix[i * padded(n) + j] : i == j) * work->remainder[j];
    add_segment(&work->set, work->segment, work->radius);
  }
  for (int i = 0; i < n; i++)
    if (work->set.box[i] > SMALL * work->radius[i]) box_to_column(&work->set, i);
}

/* One step of a model in discrete time. */
static int jump(Work *work, const Stretch *stretch) {
  Set *set = &work->set;
  Domain *domain = &work->domain;
  if (!lay_out(work, stretch->newer, stretch->older)) return UNBOUNDED;
  if (!evaluate(domain, &work->model->dynamics, work->report)) return UNDEFINED;
  clear(work->vector, padded(set->states)), copy(work->vector, set->box, set->states);
  for (int i = 0; i < set->states; i++) {
    const Form *next = &domain->outputs[i];
    work->remainder[i] = next->error + amplified(work, i, work->vector);
    set->centre[i] = next->centre, set->box[i] = round_off(next->spread + next->error);
    copy(row_of(set, i), end_of(domain, next->line, 0), domain->columns);
    work->radius[i] = radius_of(set, i);
  }
  add_uncertainty(work, NULL);
  return ENDED;
}

/* Guesses where each point of the set moves in h seconds, and makes that the domain's other end.
   Any guess is sound, since `confine` checks it. */
static int guess_move(Work *work, double h) {
  Set *set = &work->set;
  Domain *domain = &work->domain;
  const int n = set->states, length = domain->columns;
  const int first_parameter = n + work->model->inputs;
  domain->ends = 0;
  if (!evaluate(domain, &work->model->dynamics, work->report)) return UNDEFINED;
  /* Row i of the set's scratch memory becomes the generators of the rate of state i. */
  for (int i = 0; i < n; i++) {
    const double *gradient = domain->outputs[i].line;
    for (int v = 0; v < first_parameter; v++)
      add_term(&set->terms, gradient[v], end_of(domain, line_of(domain, v), 0));
    write_sum(whitened_row(set, i), &set->terms, length);
    for (int j = 0; j < set->parameters; j++)
      whitened_row(set, i)[j] += gradient[first_parameter + j] * set->half[j];
  }
  for (int i = 0; i < n; i++) {
    const Form *rate = &domain->outputs[i];
    double *start = line_of(domain, i) + domain->head, *end = start + length, bend = 0;
    for (int j = 0; j < n; j++) {
      const double weight = h * h / 2 * rate->line[j];
      add_term(&set->terms, weight, whitened_row(set, j));
      bend += weight * domain->outputs[j].centre;
    }
    write_sum(end, &set->terms, length);
    work->move[i] = h * rate->centre + bend, work->radius[i] = work->first_norm[i] + set->box[i];
    work->band[i] = work->need[i] = (fabs(bend) + norm(end, length)) / 4 +
        fabs(h) * (outside_effect(work, i) + work->recent[i]) +
        2 * round_off(fabs(set->centre[i]) + fabs(work->move[i]) + 4 * work->radius[i]);
    add_term(&set->terms, 1, end), add_term(&set->terms, 1, start);
    add_term(&set->terms, h, whitened_row(set, i));
    write_sum(end, &set->terms, length);
    line_of(domain, i)[domain->variables] = work->move[i] / 2;
    work->last_norm[i] = row_span(&set->ball, end, length);
    work->span[i] = fabs(work->move[i]) / 2 + greater(work->first_norm[i], work->last_norm[i]);
  }
  domain->ends = 2;
  return ENDED;
}

/* Makes the domain all that lies within `band` of the straight lines of the guess. `vector` becomes
   the set's box, with the round-off of the middle. */
static int set_swept_variables(Work *work, const double *band) {
  const Set *set = &work->set;
  int finite = 1;
  for (int i = 0; i < set->states; i++) {
    const double middle = set->centre[i] + work->move[i] / 2;
    work->vector[i] = set->box[i] + round_off(fabs(middle));
    finite &= set_variable(&work->domain, i, middle, work->span[i], band[i] + work->vector[i]);
  }
  return finite;
}

/* Linearises the dynamics over a band about the guess, and shows that no trajectory leaves it.

   Inside the band, x' = V + A (x - x(0)) + w with |w| <= bound. After the share t of the step, a
   trajectory is then within t steady + 4 t (1 - t) curve of its straight line. If that is less than
   the band, there is no first moment at which it could leave. */
static int confine(Work *work, double h) {
  Domain *domain = &work->domain;
  const int n = work->model->states, length = domain->columns;
  for (int attempt = 0; attempt < 6; attempt++) {
    for (int round = 0; round < 3; round++)
      for (int i = 0; i < n; i++)
        work->band[i] = greater(
            work->band[i], 1.2 * (work->need[i] + fabs(h) * amplified(work, i, work->band)));
    if (!set_swept_variables(work, work->band)) return UNBOUNDED;
    if (!evaluate(domain, &work->model->dynamics, work->report)) return UNDEFINED;
    int confined = 1;
    for (int i = 0; i < n; i++) {
      const Form *rate = &domain->outputs[i], *state = &domain->forms[1 + i];
      const double *first = end_of(domain, rate->line, 0), *last = first + length;
      const double *start = end_of(domain, state->line, 0), *end = start + length;
      Lanes missed = {0}, turned = {0};
      for (int j = 0; j < length; j += LANES) {
        missed += magnitudes(h / 2 * (AT(first, j) + AT(last, j)) - AT(end, j) + AT(start, j));
        turned += magnitudes(AT(last, j) - AT(first, j));
      }
      const double residual = fabs(h * rate->centre - work->move[i]) + total(missed);
      work->remainder[i] = rate->error + amplified(work, i, work->vector) + round_off(rate->spread);
      const double unknown = work->remainder[i] + shared_effect(work, i);
      work->bound[i] = unknown + outside_effect(work, i);
      work->rate[i] = fabs(rate->centre) + rate->spread + work->bound[i];
      work->curve[i] = fabs(h) / 8 * (2 * fabs(rate->line[domain->variables]) + total(turned));
      const double own = residual + fabs(h) * work->bound[i] +
                         round_off(fabs(h) * work->rate[i] + 2 * state->spread);
      work->steady[i] = own + fabs(h) * amplified(work, i, work->band);
      work->need[i] = own + work->curve[i];
      work->recent[i] = unknown + residual / fabs(h);
      confined &= work->steady[i] + work->curve[i] < work->band[i];
    }
    if (confined) return ENDED;
  }
  return UNBOUNDED;
}

/* Solves the linear inclusion that `confine` found: x(h) = x(0) + Gamma (V + mean of w) + rest,
   where Gamma is the sum of A^k h^(k+1) / (k+1)!. The rest is there because w may vary. */
static void integrate(Work *work, double h) {
  /* Upper bounds of the integral over [0, 1] of |(k + 1) s^k - 1|, which never exceeds 2. */
  static const double variations[] = {0, 0.5, 0.77, 0.95, 2};
  Set *set = &work->set;
  const Domain *domain = &work->domain;
  const int n = set->states, stride = padded(n), length = domain->columns;
  double *term = work->term, *next = work->next_term, *tail = work->tail, *later = work->next_tail;
  double ratio = 0;
  clear(term, n * stride);
  for (int i = 0; i < n; i++) {
    term[i * stride + i] = h, tail[i] = fabs(h) * work->rate[i];
    work->variation[i] = round_off(fabs(set->centre[i]) + work->radius[i] + tail[i]);
  }
  copy(work->series, term, n * stride);
  for (int k = 1;; k++) {
    /* `tail` bounds what the last term adds to the state. Since |h| |A| band < band, a term of at
       most ratio * band is followed by one under half of that, and so on. */
    ratio = 0;
    for (int i = 0; i < n; i++) {
      later[i] = fabs(h) / (k + 1) * amplified(work, i, tail);
      ratio = greater(ratio, later[i] / work->band[i]);
    }
    if (ratio < 1e-3 || k == 40) break;
    for (int i = 0; i < n; i++) {
      for (int j = 0; j < n; j++)
        add_term(&set->terms, domain->outputs[i].line[j] * h / (k + 1), term + j * stride);
      write_sum(next + i * stride, &set->terms, stride);
      work->variation[i] += round_off(later[i]) + variations[k < 4 ? k : 4] *
                            weighted_norm(next + i * stride, work->bound, stride);
    }
    for (int j = 0; j < n * stride; j += LANES) AT(work->series, j) += AT(next, j);
    double *swap = term;
    term = next, next = swap, swap = tail, tail = later, later = swap;
  }
  for (int i = 0; i < n; i++) {
    add_term(&set->terms, 1, row_of(set, i));
    for (int j = 0; j < n; j++) {
      const Form *rate = &domain->outputs[j];
      const double weight = work->series[i * stride + j];
      set->centre[i] += weight * (rate->centre - rate->line[domain->variables]);
      add_term(&set->terms, weight, end_of(domain, rate->line, 0));
    }
    write_sum(row_of(set, i), &set->terms, length);
    set->box[i] += work->variation[i] + 2 * ratio * work->band[i];
  }
  add_uncertainty(work, work->series);
}

/* The greatest value of start + t (end - start) + 4 t (1 - t) curve for t in [0, 1]. */
static double peak(double start, double end, double curve) {
  const double rise = fabs(end - start);
  const double excess = rise < 4 * curve ? 4 * curve - rise : 0;
  return greater(start, end) + (excess > 0 ? excess * excess / (16 * curve) : 0);
}

/* Notes the states and the position over the step just confined. `need` becomes the narrower band
   that is now known to hold. */
static void note_sweep(Work *work, double h) {
  const Set *set = &work->set;
  double *ends = work->tail, *radii = work->next_tail;
  for (int i = 0; i < set->states; i++) {
    const double from = set->centre[i], to = from + work->move[i], first = work->radius[i];
    const double last = work->last_norm[i] + set->box[i] + work->steady[i];
    const double error = round_off(fabs(from) + fabs(to) + first + last + work->curve[i]);
    note(work, i, -peak(first - from, last - to, work->curve[i]) - error,
         peak(from + first, to + last, work->curve[i]) + error);
    ends[i] = to, radii[i] = greater(first, last) + work->curve[i] + error;
    work->need[i] = work->steady[i] + work->curve[i] + work->vector[i];
  }
  note_position(work, set->centre, radii), note_position(work, ends, radii);
  if (work->outline) note_swept_body(work, h, radii);
}

static int make_room(Work *work, int rows, int most) {
  Set *set = &work->set;
  return set->columns <= set->parameters + most || reduce(set, rows, work->resolution.columns);
}

/* One step of h seconds of a model in continuous time, in two halves if it is too long. */
static int flow(Work *work, const Stretch *stretch, double h, int halvings) {
  const Model *model = work->model;
  if (!make_room(work, work->live_rows, 2 * work->resolution.columns)) return UNBOUNDED;
  if (!lay_out(work, stretch->newer, stretch->older)) return UNBOUNDED;
  if (stretch->oldest != stretch->older && !add_ramps(work, stretch, h)) return UNBOUNDED;
  int outcome = guess_move(work, h);
  if (outcome == ENDED) outcome = confine(work, h);
  if (outcome != ENDED) {
    clear(work->recent, model->states);
    if (halvings == 0) return outcome;
    outcome = flow(work, stretch, h / 2, halvings - 1);
    return outcome == ENDED ? flow(work, stretch, h / 2, halvings - 1) : outcome;
  }
  if (work->low) note_sweep(work, h);
  integrate(work, h);
  work->ramp -= h / model->sample_time;
  if (!work->low || !model->state_constraints.outputs) return ENDED;
  Domain *domain = &work->domain;
  for (int i = 0; i < model->states; i++)
    set_variable(domain, i, domain->forms[1 + i].centre, work->span[i], work->need[i]);
  return note_constraints(work, &model->state_constraints, first_state_constraint(model), NULL);
}

static int advance(Work *work, const Stretch *stretches, int count) {
  const Model *model = work->model;
  int outcome = ENDED;
  for (const Stretch *stretch = stretches; stretch < stretches + count; stretch++) {
    const double share = fabs(stretch->seconds) / model->sample_time;
    const int steps = greater(1, ceil(share * work->resolution.substeps - 1e-6));
    work->ramp = stretch->ramp, clear(work->eased + model->states, model->inputs);
    for (int step = 0; step < steps && outcome == ENDED && model->continuous; step++)
      outcome = flow(work, stretch, stretch->seconds / steps, 2);
  }
  if (model->continuous || count == 0) return outcome;
  double earlier[2 * model->states];
  clear(earlier, 2 * model->states);
  if (work->outline) note_stepped_body(work, earlier, 0);
  outcome = jump(work, stretches);
  if (work->outline && outcome == ENDED) note_stepped_body(work, earlier, 1);
  return outcome;
}
