/* Whether a verified policy keeps the body clear of obstacles. */

#pragma once

#include "outline.h"

/* Writes, for each stage from `first` on, how far the odometry's drift can have carried a point of
   the body from where the map has it. The map was made at stage `first`. */
static void bound_drift(const Body *body, const Outline *outlines, int first, int last,
                        double *drifts) {
  double shift = 0, turn = 0;
  for (int stage = first - 1; stage <= last; stage++) {
    const double *travel = stage < first ? body->uncounted : outlines[stage].travel;
    turn += body->drift[2] * travel[0] + body->drift[3] * travel[1];
    shift += body->drift[0] * travel[0] + body->drift[1] * travel[1];
    shift += turn * travel[0];
    if (stage >= first) drifts[stage] = shift + turn * body->radius;
  }
}

/* Tells whether the body keeps its clearance from each obstacle, from the stage `first` on. At each
   stage it lies near the line between two centres, and in the plane also inside an outline. An
   obstacle is cleared if it is far enough from either. */
int clears(const Model *model, const double *centres, const double *reach, const Outline *outlines,
           int first, int last, const Discs *discs) {
  const Body *body = &model->body;
  const int rows = rows_of(model), dimensions = model->dimensions, *at = model->position;
  double drifts[last + 1], low[3], high[3], widest = 0, size = 0;
  clear(drifts, last + 1);
  if (discs->given < discs->count) bound_drift(body, outlines, first, last, drifts);
  /* Most obstacles lie outside a box round all the stages. */
  for (int d = 0; d < dimensions; d++) low[d] = INFINITY, high[d] = -INFINITY;
  for (int stage = first; stage <= last; stage++) {
    for (int d = 0; d < dimensions; d++) include(&low[d], &high[d], centres[stage * rows + at[d]]);
    widest = greater(widest, reach[stage] + body->radius + body->clearance + drifts[stage]);
  }
  if (!isfinite(widest + drifts[last])) return 0;
  for (int d = 0; d < dimensions; d++) size += fabs(low[d]) + fabs(high[d]) + widest;
  for (int k = 0; k < discs->count; k++) {
    const double *point = discs->centres + k * dimensions, radius = discs->radii[k];
    const double error = round_off(4 * (size + radius)), far = widest + radius + error;
    int outside = 0;
    for (int d = 0; d < dimensions; d++)
      outside |= point[d] < low[d] - far || point[d] > high[d] + far;
    for (int stage = first; stage <= last && !outside; stage++) {
      const double *start = centres + stage * rows, *end = stage < last ? start + rows : start;
      const double needed = radius + body->clearance + (k >= discs->given) * drifts[stage] + error;
      double ignored = 0;
      const double gap = distance_to_line(point, start, end, at, dimensions, &ignored);
      if (gap >= needed + reach[stage] + body->radius) continue;
      if (!outlines || !(distance_to_outline(outlines + stage, point) >= needed)) return 0;
    }
  }
  return 1;
}
