/* How near the nominal plant comes to obstacles. Nothing here is trusted. */

#pragma once

#include "nominal.h"

/* Writes into `gaps`, for each sector round a stage's position, the distance to the nearest
   obstacle there, or `far` if that is less. `away` becomes the direction to that obstacle. */
static void find_nearest(Optimiser *o, Obstacles obstacles, const double *vector, double far) {
  const int dimensions = o->nominal->dimensions, *position = o->nominal->position;
  for (int s = 0; s < SECTORS; s++) o->gaps[s] = far;
  for (int i = 0; i < obstacles.count; i++) {
    const double *centre = obstacles.centres + i * dimensions;
    const double x = centre[0] - vector[position[0]], y = centre[1] - vector[position[1]];
    const double z = dimensions == 3 ? centre[2] - vector[position[2]] : 0;
    const int s = (x > 0) + 2 * (y > 0) + 4 * (dimensions == 3 ? z > 0 : fabs(x) > fabs(y));
    const double square = x * x + y * y + z * z + 1e-30, near = obstacles.radii[i] + o->gaps[s];
    if (square >= near * near || near <= 0) continue;
    const double distance = sqrt(square);
    o->gaps[s] = distance - obstacles.radii[i];
    o->away[3 * s] = x / distance, o->away[3 * s + 1] = y / distance;
    o->away[3 * s + 2] = z / distance;
  }
}

/* Makes each sector's gap the depth by which a stage is inside its distance, in units of the
   obstacles' scale. Far obstacles do not count, and the first stage cannot be changed. */
static void find_gaps(Optimiser *o, const Task *task, int stage, const double *vector) {
  const double scale = o->nominal->obstacle_scale, far = task->distances[stage] + 3 * scale;
  find_nearest(o, stage ? task->obstacles : (Obstacles){0}, vector, far);
  for (int s = 0; s < SECTORS; s++)
    o->gaps[s] = o->gaps[s] < far ? (task->distances[stage] - o->gaps[s]) / scale : -INFINITY;
}

/* How near the stages up to `last` come to any obstacle. */
double least_gap(Optimiser *o, Obstacles obstacles, const double *vectors, int last) {
  double least = INFINITY;
  for (int k = 0; k <= last; k++) {
    find_nearest(o, obstacles, vectors + k * o->nominal->size, least);
    for (int s = 0; s < SECTORS; s++) least = lesser(least, o->gaps[s]);
  }
  return least;
}
