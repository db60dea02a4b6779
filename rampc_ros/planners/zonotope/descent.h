/* Sequential quadratic programming. Each step is followed with its own feedback, as in iLQR. */

#pragma once

#include "back_offs.h"
#include "program.h"

#define FEASIBLE 4e-3 /* In units of a feature's scale. */
#define COST_SIZE 0.05 /* The share of its scale by which the problem's cost counts as large. */

typedef struct {
  double cost, size, broken, worst, unsteady;
} Merit;

/* `broken` is the sum of the bounds' excesses, and `worst` the largest. `size` is the cost
   that tolerances are a share of: the problem's own cost may have any sign and any offset. */
static Merit merit_of(Optimiser *o, const Task *task, const double *vectors, const double *inputs,
                      const double *features) {
  const Nominal *nominal = o->nominal;
  const int count = nominal->features;
  Merit merit = {0};
  for (int k = 0; k <= nominal->horizon; k++) {
    for (int f = 0, at = k * count; f < count; f++, at++) {
      const double error = features[at] - task->targets[at];
      const double excess = greater(features[at] - task->upper[at], task->lower[at] - features[at]);
      const double weight = task->weights[at], square = weight * error * error / 2;
      merit.cost += f == nominal->cost ? weight * features[at] : square;
      merit.size += f == nominal->cost ? weight * COST_SIZE * nominal->scales[f] : square;
      if (excess <= 0 ||
          (is_pinned(o, task, k) && f >= nominal->states && f < nominal->states + nominal->inputs))
        continue;
      merit.broken += excess / nominal->scales[f];
      merit.worst = greater(merit.worst, excess / nominal->scales[f]);
    }
    if (!task->obstacles.count) continue;
    find_gaps(o, task, k, vectors + k * nominal->size);
    for (int s = 0; s < SECTORS; s++) {
      const double pressed = pressed_in(o, task, k, s);
      if (pressed > 0) merit.cost += task->cushions[2 * k + 1] * pressed * pressed / 2;
      merit.broken += greater(o->gaps[s], 0), merit.worst = greater(merit.worst, o->gaps[s]);
    }
  }
  find_unsteadiness(o, task, vectors, inputs, o->row);
  for (int i = 0; i < nominal->size; i++)
    merit.unsteady += fabs(o->row[i]), merit.worst = greater(merit.worst, fabs(o->row[i]) / 3);
  return merit;
}

/* Keeps the multipliers of the bounds that are in the way, and returns the largest. */
static double keep_multipliers(const Optimiser *o, double *multipliers) {
  double largest = 0;
  clear(multipliers, (o->nominal->horizon + 1) * 2 * o->count);
  for (const Bound *b = o->bounds; b < o->bounds + o->bound_count; b++)
    if (excess_after(o, b) > -0.02)
      largest = greater(largest, multipliers[b->place] = b->multiplier);
  return largest;
}

/* Improves a trajectory that obeys the model, and leaves the optimiser's feedback in it. Returns
   the number of linearisations, of which the last is that of `linearise`. */
int optimise(Optimiser *o, const Task *task, Trajectory *trajectory, double *multipliers) {
  const Nominal *nominal = o->nominal;
  const int gains = (nominal->horizon + 1) * nominal->inputs * nominal->size;
  Merit now = merit_of(o, task, trajectory->vectors, trajectory->inputs, trajectory->features);
  double damping = 1e-7;
  int iteration = 0;
  while (iteration++ < task->iterations) {
    set_up(o, task, trajectory);
    const double tolerance = 2e-3 * now.size + 1e-7 * task->typical;
    if (!solve_program(o, task, trajectory, multipliers, damping, tolerance)) break;
    copy(trajectory->feedback, o->gains, gains);
    /* A step must gain more than its multipliers say that its excesses are worth. */
    const double price = 1.2 * keep_multipliers(o, multipliers) + 0.1 * task->typical;
    double steady_price = 0.01 * task->typical, share = 1;
    for (int i = 0; i < nominal->size; i++)
      steady_price =
          greater(steady_price, 1.2 * STIFFNESS * task->typical * fabs(o->unsteady[o->stride + i]));
    const double before = now.cost + price * now.broken + steady_price * now.unsteady;
    Merit trial;
    double after = INFINITY;
    for (; share > 0.01; share *= 0.4) {
      follow(o, task, trajectory, o->gains, trajectory->vectors, share, 0);
      trial = merit_of(o, task, o->trial_vectors, o->trial_inputs, o->trial_features);
      after = trial.cost + price * trial.broken + steady_price * trial.unsteady;
      if (after < before || (trial.worst < FEASIBLE && trial.cost < now.cost + tolerance)) break;
    }
    if (share > 0.01) accept_trial(o, trajectory);
    const double gained = share > 0.01 ? now.cost - trial.cost : 0;
    now = share > 0.01 ? trial : now;
    /* While a plan is in force, the ticks to come will go on from this one. */
    const double enough = task->iterations > 10 ? 3e-3 : share == 1 ? INFINITY : 0.03;
    if (now.worst < FEASIBLE && fabs(gained) <= enough * now.size + tolerance) break;
    damping = share == 1 ? damping / 5 : greater(damping, 1e-3) * (share > 0.1 ? 4 : 20);
  }
  trajectory->cost = 2 * now.cost, trajectory->violation = now.worst;
  return iteration;
}
