/* The optimiser's memory, and the plant without uncertainty. */

#pragma once

#include "../../reachability/vectors.h"
#include "interface.h"

/* Around each stage's position, the nearest obstacle in each of this many directions is avoided. */
#define SECTORS 8

/* One side of a feature's bounds in the quadratic program: excess + sign * (change) <= 0. */
typedef struct {
  int feature; /* Counted through all stages. */
  int place;   /* Of its multiplier among those that last from call to call. */
  double sign, excess, slack, multiplier, next_slack, next_multiplier;
} Bound;

struct Optimiser {
  Arena arena;
  const Nominal *nominal;
  int width;  /* A stage's vector and its command. */
  int stride; /* That, padded. */
  double *slopes; /* For each stage, the derivative of the next vector by the vector and command. */
  double *step_slopes, *chained, *extra_slopes, *scratch, *next, *point;
  double *hessian, *gradient, *product, *cost_to_go, *cost_slope, *factor, *solution, *row;
  double *steps, *gains, *trial_vectors, *trial_inputs, *trial_features, *envelope;
  /* The quadratic program. Its features are the nominal model's, and then the sectors' gaps. */
  int count, bound_count;
  double *rows, *weights, *pulls, *changes, *unsteady, *gaps, *away, *pressed;
  Bound *bounds;
  Terms terms;
};

Optimiser *new_optimiser(const Nominal *nominal) {
  Optimiser *o = calloc(1, sizeof(Optimiser));
  if (!o) return NULL;
  const int size = nominal->size, m = nominal->inputs, stages = nominal->horizon + 1;
  o->nominal = nominal, o->width = size + m, o->stride = padded(o->width);
  double **squares[] = {&o->step_slopes, &o->chained, &o->hessian, &o->product,
                        &o->cost_to_go,  &o->factor,  &o->solution};
  double **rows[] = {&o->next, &o->point, &o->gradient, &o->cost_slope, &o->row, &o->terms.weights};
  for (int i = 0; i < 7; i++) *squares[i] = take(&o->arena, o->stride * (o->stride + BLOCK));
  for (int i = 0; i < 6; i++) *rows[i] = take(&o->arena, 2 * o->stride);
  o->terms.rows = take(&o->arena, 2 * o->stride);
  o->slopes = take(&o->arena, (size_t)stages * size * o->stride);
  o->extra_slopes = take(&o->arena, nominal->features * o->stride);
  o->scratch = take(&o->arena, nominal->scratch);
  o->steps = take(&o->arena, stages * m), o->gains = take(&o->arena, (size_t)stages * m * size);
  o->trial_vectors = take(&o->arena, stages * size), o->trial_inputs = take(&o->arena, stages * m);
  o->trial_features = take(&o->arena, (size_t)stages * nominal->features);
  o->envelope = take(&o->arena, 2 * stages * m);
  o->count = nominal->features + (nominal->dimensions ? SECTORS : 0);
  const size_t all = (size_t)stages * o->count;
  o->rows = take(&o->arena, (all - stages * (nominal->states + 2 * m)) * o->stride);
  o->weights = take(&o->arena, all), o->pulls = take(&o->arena, all);
  o->changes = take(&o->arena, all);
  o->bounds = take(&o->arena, 2 * all * sizeof(Bound) / sizeof(double));
  o->unsteady = take(&o->arena, 2 * o->stride);
  o->gaps = take(&o->arena, SECTORS), o->away = take(&o->arena, 3 * SECTORS);
  o->pressed = take(&o->arena, stages * SECTORS);
  if (o->arena.failed) return free_optimiser(o), NULL;
  return o;
}

int bounds_per_stage(const Nominal *nominal) {
  return 2 * (nominal->features + (nominal->dimensions ? SECTORS : 0));
}

void free_optimiser(Optimiser *o) {
  release(&o->arena);
  free(o);
}

static void call(Optimiser *o, Generated function, const double *x, const double *u,
                 const double *theta, const double *seconds, int stage, double *first,
                 double *second) {
  const double *d = o->nominal->expected + stage * o->nominal->disturbances;
  const double *arguments[8] = {x, u, theta, seconds, d};
  double *results[8] = {first, second};
  function(arguments, results, NULL, o->scratch, 0);
}

/* Where the command of some age starts, in a stage's vector followed by its command. */
static inline int command_at(const Nominal *nominal, int age) {
  return age ? nominal->states + (age - 1) * nominal->inputs : nominal->size;
}

static inline double *slopes_at(const Optimiser *o, int stage) {
  return o->slopes + (size_t)stage * o->nominal->size * o->stride;
}

/* Writes the next stage's vector and, unless `slopes` is null, its derivative. */
static void next_vector(Optimiser *o, const double *theta, int stage, const double *vector,
                        const double *input, double *next, double *slopes) {
  const Nominal *nominal = o->nominal;
  const int n = nominal->states, m = nominal->inputs, size = nominal->size, stride = o->stride;
  if (slopes) clear(slopes, size * stride);
  for (int s = 0; s < nominal->steps; s++) {
    const int age = nominal->ages[s], at = command_at(nominal, age);
    copy(o->point, s ? next : vector, n);
    call(o, slopes ? nominal->linear_step : nominal->step, o->point, age ? vector + at : input,
         theta, nominal->seconds + s, stage, next, o->step_slopes);
    if (!slopes) continue;
    if (s) copy(o->chained, slopes, n * stride);
    for (int i = 0; i < n; i++) {
      const double *local = o->step_slopes + i * (n + m);
      for (int j = 0; j < n && s; j++) add_term(&o->terms, local[j], o->chained + j * stride);
      if (s) write_sum(slopes + i * stride, &o->terms, stride);
      else copy(slopes + i * stride, local, n);
      for (int j = 0; j < m; j++) slopes[i * stride + at + j] += local[n + j];
    }
  }
  for (int i = n; i < size; i++) {
    next[i] = i < n + m ? input[i - n] : vector[i - m];
    if (slopes) slopes[i * stride + (i < n + m ? size + i - n : i - m)] = 1;
  }
}

static void write_features(Optimiser *o, const double *theta, int stage, const double *vector,
                           const double *input, double *features) {
  const Nominal *nominal = o->nominal;
  const int n = nominal->states, m = nominal->inputs;
  for (int i = 0; i < n; i++) features[i] = vector[i];
  for (int j = 0; j < m; j++) {
    features[n + j] = input[j];
    features[n + m + j] = nominal->size > n ? input[j] - vector[n + j] : 0;
  }
  if (nominal->features > n + 2 * m)
    call(o, nominal->extras, vector, input, theta, NULL, stage, features + n + 2 * m, NULL);
}

/* Linearises the stages up to `last`, unless the trajectory is null. Unless they are null, `slopes`
   gets a copy without padding, and `next` the vector that follows the last stage. */
void linearise(Optimiser *o, const double *parameters, const Trajectory *trajectory, int last,
               double *slopes, double *next) {
  const int size = o->nominal->size, m = o->nominal->inputs;
  for (int k = 0; k <= last && trajectory; k++)
    next_vector(o, parameters, k, trajectory->vectors + k * size, trajectory->inputs + k * m,
                o->next, slopes_at(o, k));
  for (int i = 0; i < (last + 1) * size && slopes; i++)
    copy(slopes + i * o->width, o->slopes + i * o->stride, o->width);
  if (next) copy(next, o->next, size);
}

/* For a last command that is fixed, finds the commands at each stage that can reach it. */
static void find_envelope(Optimiser *o, const Task *task, const double *last_input) {
  const Nominal *nominal = o->nominal;
  const int m = nominal->inputs, change = nominal->states + m;
  for (int j = 0; j < m; j++) {
    double low = task->pin_last ? last_input[j] : -INFINITY;
    double high = task->pin_last ? last_input[j] : INFINITY;
    for (int k = nominal->horizon; k >= 0; k--) {
      o->envelope[2 * (k * m + j)] = low, o->envelope[2 * (k * m + j) + 1] = high;
      low -= task->upper[k * nominal->features + change + j];
      high -= task->lower[k * nominal->features + change + j];
    }
  }
}

static double clipped_input(const Optimiser *o, const Task *task, int k, int j, double value,
                            const double *vector) {
  const Nominal *nominal = o->nominal;
  const int n = nominal->states, m = nominal->inputs;
  const double *lower = task->lower + k * nominal->features + n + j;
  const double *upper = task->upper + k * nominal->features + n + j;
  const double *envelope = o->envelope + 2 * (k * m + j);
  value = lesser(greater(value, envelope[0]), envelope[1]);
  value = lesser(greater(value, lower[0]), upper[0]);
  if (nominal->size == n) return value;
  return lesser(greater(value, vector[n + j] + lower[m]), vector[n + j] + upper[m]);
}

static inline int is_pinned(const Optimiser *o, const Task *task, int k) {
  return k < task->pinned_stages || (k == o->nominal->horizon && task->pin_last);
}

/* Follows a trajectory's feedback from `start`, with `share` of the optimiser's steps added. The
   result goes into the trial arrays. */
static void follow(Optimiser *o, const Task *task, const Trajectory *trajectory,
                   const double *feedback, const double *start, double share, int clip) {
  const Nominal *nominal = o->nominal;
  const int size = nominal->size, m = nominal->inputs;
  if (clip) find_envelope(o, task, trajectory->inputs + nominal->horizon * m);
  copy(o->trial_vectors, start, size);
  for (int k = 0; k <= nominal->horizon; k++) {
    double *vector = o->trial_vectors + k * size, *input = o->trial_inputs + k * m;
    for (int j = 0; j < m; j++) {
      input[j] = trajectory->inputs[k * m + j];
      if (is_pinned(o, task, k)) continue;
      double change = share ? share * o->steps[k * m + j] : 0;
      for (int i = 0; i < size; i++)
        change +=
            feedback[(k * m + j) * size + i] * (vector[i] - trajectory->vectors[k * size + i]);
      input[j] = clip ? clipped_input(o, task, k, j, input[j] + change, vector) : input[j] + change;
    }
    write_features(o, task->parameters, k, vector, input, o->trial_features + k * nominal->features);
    if (k < nominal->horizon)
      next_vector(o, task->parameters, k, vector, input, vector + size, NULL);
  }
}

static void accept_trial(Optimiser *o, Trajectory *trajectory) {
  const Nominal *nominal = o->nominal;
  const int stages = nominal->horizon + 1;
  copy(trajectory->vectors, o->trial_vectors, stages * nominal->size);
  copy(trajectory->inputs, o->trial_inputs, stages * nominal->inputs);
  copy(trajectory->features, o->trial_features, stages * nominal->features);
}

/* Runs a trajectory's own feedback from `start`. With `clip`, the commands keep their bounds. */
void roll_out(Optimiser *o, const Task *task, Trajectory *trajectory, const double *start,
              int clip) {
  follow(o, task, trajectory, trajectory->feedback, start, 0, clip);
  accept_trial(o, trajectory);
}
