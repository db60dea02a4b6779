/* The verifier's memory, and the bounds that it collects on the way. */

#pragma once

#include "forms.h"
#include "zonotopes.h"

struct Work {
  Arena arena;
  const Model *model;
  Resolution resolution;
  Report *report;
  Set set, unwrapped; /* The second is a copy from before the search for a cycle widened it. */
  Domain domain;
  int quantities;
  int command;   /* The row of this sample's command. */
  int live_rows; /* How many rows may have generators within a sample. */
  /* Where the present stage's bounds go, and the line that its reach is measured from. `low` is
     null if no bounds are wanted. `unsound` is set if one of them was not a number. */
  double *low, *high, *reach;
  const double *line_start, *line_end;
  int unsound;
  const double *disturbance_min, *disturbance_max; /* Their bounds in the present sample. */
  /* The stage's outline, if one is wanted, and how far this piece has travelled in the stage. */
  Outline *outline;
  double travel[2];
  /* For one step of the flow: an entry for each state, or a matrix with a row for each. */
  double *radius, *move, *band, *need, *steady, *curve, *remainder, *bound, *rate, *recent;
  double *series, *term, *next_term, *tail, *next_tail, *variation, *vector, *segment;
  double *first_norm, *last_norm; /* Of each state's generators, at the two ends of the guess. */
  double *span, *disturbed;
  /* The stretch's `ramp` at present, and how much less an input's box is in the mean of a step. */
  double ramp, *eased;
  double *late, *late_below, *late_above, *late_shift, *late_slopes, *late_lines; /* As in late.h. */
  /* For the policy and its ending. */
  double *deviation, *reading_error, *reading_round_off, *answers, *earlier;
  double *box_low, *box_high, *coasting;
  int settling; /* For how many samples the last stage's loop remembers; 1 before that stage. */
  int idle;     /* Whether every command is zero from now on. Then the frozen states stay here: */
  double *frozen_centre, *frozen_radius;
};

static inline int rows_of(const Model *model) {
  return model->states + model->registers * model->inputs + model->observers;
}

static inline int quantities_of(const Model *model) {
  return model->states + 2 * model->inputs + model->state_constraints.outputs +
         model->input_constraints.outputs;
}

static inline int symbols_of(const Model *model) {
  return model->dynamics.shared + model->dynamics.crossed;
}

/* The most generators that can be added between two chances to reduce them. */
static inline int headroom(const Model *model) {
  return 4 * rows_of(model) + 3 * model->inputs + model->disturbances + 2 * model->parameters +
         symbols_of(model) + 8;
}

Work *new_work(const Model *model) {
  Work *work = calloc(1, sizeof(Work));
  if (!work) return NULL;
  Arena *arena = &work->arena;
  const int n = model->states, p = model->parameters, rows = rows_of(model) + model->inputs;
  const int variables = n + model->inputs + p + model->disturbances;
  const int head = padded(variables + 1 + symbols_of(model));
  const int stride = padded(p + 2 * model->most_columns + 2 * headroom(model));
  const Tape *tapes[] = {&model->dynamics, &model->state_constraints, &model->input_constraints,
                         &model->coasting};
  int operations = 0, outputs = n;
  for (int t = 0; t < 4; t++) {
    if (tapes[t]->operations > operations) operations = tapes[t]->operations;
    if (tapes[t]->outputs > outputs) outputs = tapes[t]->outputs;
  }
  const int forms = 1 + variables + operations, longest = 2 * (forms + rows);
  const Terms terms = {0, take(arena, longest), take(arena, longest)};
  work->model = model, work->quantities = quantities_of(model), work->command = rows_of(model);
  work->set = (Set){
      .states = n, .rows = rows, .parameters = p, .terms = terms, .centre = take(arena, rows),
      .box = take(arena, rows), .generators = take(arena, (size_t)rows * stride),
      .middle = take(arena, p), .half = take(arena, p), .basis = take(arena, rows * rows),
      .whitened = take(arena, (size_t)rows * stride), .sizes = take(arena, rows),
      .masses = take(arena, rows), .losses = take(arena, stride), .sorted = take(arena, stride),
      .lengths = take(arena, stride), .growth = take(arena, stride), .mates = take(arena, stride),
      .hosts = take(arena, stride), .directions = take(arena, (size_t)rows * (stride + 16)),
      .metric = take(arena, rows), .ball.mask = take(arena, padded(p + rows))};
  work->unwrapped = (Set){.centre = take(arena, rows), .box = take(arena, rows),
                          .generators = take(arena, (size_t)rows * stride),
                          .middle = take(arena, p), .half = take(arena, p)};
  const size_t lines = variables + 2 * operations + outputs + symbols_of(model) + n + 2;
  work->domain = (Domain){
      .variables = variables, .head = head, .terms = terms, .box = take(arena, head),
      .lines = take(arena, lines * (head + 2 * stride)), .first_parameter = n + model->inputs,
      .crosses = take(arena, (size_t)(3 * operations + n) * model->dynamics.crossed * head),
      .forms = take(arena, forms * sizeof(Form) / sizeof(double)),
      .arguments = take(arena, 2 * operations * sizeof(Form) / sizeof(double)),
      .outputs = take(arena, outputs * sizeof(Form) / sizeof(double))};
  double **vectors[] = {
      &work->radius, &work->move, &work->band, &work->need, &work->steady, &work->curve,
      &work->remainder, &work->bound, &work->rate, &work->recent, &work->tail, &work->next_tail,
      &work->variation, &work->vector, &work->segment, &work->first_norm, &work->last_norm,
      &work->disturbed, &work->deviation, &work->reading_error, &work->box_low, &work->box_high,
      &work->reading_round_off, &work->span, &work->frozen_centre, &work->frozen_radius,
      &work->eased, &work->late, &work->late_below, &work->late_above, &work->late_shift};
  for (size_t v = 0; v < sizeof(vectors) / sizeof(*vectors); v++)
    *vectors[v] = take(arena, head + rows);
  work->late_slopes = take(arena, n * p), work->late_lines = take(arena, n * head);
  work->series = take(arena, n * padded(n));
  work->term = take(arena, n * padded(n)), work->next_term = take(arena, n * padded(n));
  work->answers = take(arena, (size_t)rows * (stride + 2));
  work->earlier = take(arena, rows * (p + 2)), work->coasting = take(arena, n * n);
  if (arena->failed) {
    free_work(work);
    return NULL;
  }
  work->domain.forms[0] = (Form){.centre = 1, .low = 1, .high = 1, .line = work->domain.lines};
  return work;
}

void free_work(Work *work) {
  release(&work->arena);
  free(work);
}

static inline void note(Work *work, int quantity, double low, double high) {
  work->unsound |= !(low <= high);
  work->low[quantity] = lesser(work->low[quantity], low);
  work->high[quantity] = greater(work->high[quantity], high);
}

/* Notes centre +- radius. A radius of 0 is exact, so that a command may lie on its limit. */
static inline void note_about(Work *work, int quantity, double centre, double radius) {
  const double reach = radius == 0 ? 0 : radius + round_off(fabs(centre) + radius);
  note(work, quantity, centre - reach, centre + reach);
}

/* The distance from a point to the line between two others, whose coordinates stand at `at`. */
static double distance_to_line(const double *point, const double *start, const double *end,
                               const int *at, int dimensions, double *size) {
  double along = 0, length = 0, square = 0;
  for (int i = 0; i < dimensions; i++) {
    const double step = end[at[i]] - start[at[i]];
    along += step * (point[i] - start[at[i]]), length += step * step;
  }
  const double share = along <= 0 ? 0 : along >= length ? 1 : along / length;
  for (int i = 0; i < dimensions; i++) {
    const double gap = point[i] - start[at[i]] - share * (end[at[i]] - start[at[i]]);
    square += gap * gap, *size += fabs(point[i]) + fabs(start[at[i]]) + fabs(end[at[i]]);
  }
  return sqrt(square);
}

/* Notes that the position may be anywhere in the box centre +- radius, given for every state. */
static void note_position(Work *work, const double *centre, const double *radius) {
  const Model *model = work->model;
  double point[3], square = 0, size = 0;
  if (!model->dimensions) return;
  for (int i = 0; i < model->dimensions; i++) {
    const int state = model->position[i];
    point[i] = centre[state], square += radius[state] * radius[state];
  }
  const double reach = sqrt(square) + distance_to_line(point, work->line_start, work->line_end,
                                                       model->position, model->dimensions, &size);
  work->unsound |= !isfinite(reach);
  *work->reach = greater(*work->reach, reach + round_off(size + reach));
}

/* Notes a tape's outputs over the domain, as the quantities from `first` on. If `only` is given,
   it marks the quantities that are wanted. */
static int note_constraints(Work *work, const Tape *tape, int first, const int *only) {
  int wanted = 0;
  for (int i = 0; i < tape->outputs; i++) wanted |= !only || only[first + i];
  if (!wanted) return ENDED;
  if (!evaluate(&work->domain, tape, work->report)) return UNDEFINED;
  for (int i = 0; i < tape->outputs; i++) {
    Form *form = &work->domain.outputs[i];
    measure(&work->domain, form);
    work->unsound |= !isfinite(form->centre + form->range + form->error);
    if (!only || only[first + i]) note(work, first + i, form->low, form->high);
  }
  return ENDED;
}

static inline int first_state_constraint(const Model *model) {
  return model->states + 2 * model->inputs;
}

static inline int first_input_constraint(const Model *model) {
  return first_state_constraint(model) + model->state_constraints.outputs;
}
