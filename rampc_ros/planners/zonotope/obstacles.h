/* How near the nominal plant's body comes to obstacles. Nothing here is trusted. */

#pragma once

#include "nominal.h"

/* As find_nearest, for a body that is a point. */
static void find_nearest_to_point(Optimiser *o, Obstacles obstacles, const double *vector) {
  const int dimensions = o->nominal->dimensions, *position = o->nominal->position;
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

/* As find_nearest, for a polygon. The distance is that from the furthest half-plane. */
static void find_nearest_to_polygon(Optimiser *o, Obstacles obstacles, const double *vector) {
  const Polygon *body = &o->nominal->body;
  const double c = cos(vector[body->heading]), s = sin(vector[body->heading]);
  const double at_x = vector[o->nominal->position[0]], at_y = vector[o->nominal->position[1]];
  for (int i = 0; i < obstacles.count; i++) {
    const double dx = obstacles.centres[2 * i] - at_x, dy = obstacles.centres[2 * i + 1] - at_y;
    const double x = c * dx + s * dy, y = c * dy - s * dx;
    const double ahead = fabs(x - body->middle[0]) - body->half[0];
    const double aside = fabs(y - body->middle[1]) - body->half[1];
    const int sector = (x > body->middle[0]) + 2 * (y > body->middle[1]) + 4 * (ahead > aside);
    const double near = obstacles.radii[i] + o->gaps[sector];
    /* The distance from the box is no more, if only its diagonal's share of it is counted. */
    if (greater(greater(ahead, aside), (ahead + aside) * M_SQRT1_2) >= near) continue;
    double distance = -INFINITY;
    int best = 0;
    for (int j = 0; j < body->count; j++) {
      const double beyond = body->x[j] * x + body->y[j] * y - body->supports[j];
      if (beyond > distance) distance = beyond, best = j;
    }
    if (distance >= near) continue;
    const double nx = body->x[best], ny = body->y[best];
    double *away = o->away + 3 * sector;
    o->gaps[sector] = distance - obstacles.radii[i];
    away[0] = c * nx - s * ny, away[1] = s * nx + c * ny, away[2] = ny * x - nx * y;
  }
}

/* Writes into `gaps`, for each sector round the body, the distance to the nearest obstacle there,
   or `far` if that is less. `away` becomes how fast that distance falls with each coordinate of
   the position, and then with the heading. */
static void find_nearest(Optimiser *o, Obstacles obstacles, const double *vector, double far) {
  for (int s = 0; s < SECTORS; s++) o->gaps[s] = far;
  if (o->nominal->body.count) find_nearest_to_polygon(o, obstacles, vector);
  else find_nearest_to_point(o, obstacles, vector);
}

/* Makes each sector's gap the depth by which a stage is inside its distance, in units of the
   obstacles' scale. Far obstacles do not count, and the first stage cannot be changed. */
static void find_gaps(Optimiser *o, const Task *task, int stage, const double *vector) {
  const double scale = o->nominal->obstacle_scale, far = task->distances[stage] + 3 * scale;
  find_nearest(o, stage ? task->obstacles : (Obstacles){0}, vector, far);
  for (int s = 0; s < SECTORS; s++)
    o->gaps[s] = o->gaps[s] < far ? (task->distances[stage] - o->gaps[s]) / scale : -INFINITY;
}

/* How far the nearest obstacle of a sector presses into the stage's cushion, after find_gaps. */
static inline double pressed_in(const Optimiser *o, const Task *task, int stage, int sector) {
  if (!task->cushions) return 0;
  return greater(o->gaps[sector] * o->nominal->obstacle_scale + task->cushions[2 * stage], 0);
}

/* Writes, for each stage up to `last`, the distance to the nearest obstacle on the body's right,
   left, back and front, or `far` if that is less. */
void side_gaps(Optimiser *o, Obstacles obstacles, const double *vectors, int last, double far,
               double *gaps) {
  for (int k = 0; k <= last; k++, gaps += 4) {
    find_nearest(o, obstacles, vectors + k * o->nominal->size, far);
    gaps[0] = lesser(o->gaps[0], o->gaps[1]), gaps[1] = lesser(o->gaps[2], o->gaps[3]);
    gaps[2] = lesser(o->gaps[4], o->gaps[6]), gaps[3] = lesser(o->gaps[5], o->gaps[7]);
  }
}

/* Copies the obstacles that may be within `far` of the body at a stage up to `last`, and returns
   their number. Those from `thinned_from` on form a dense fence, of which only a scattered quarter
   is kept beyond `near`. */
int select_near(const Nominal *nominal, Obstacles obstacles, const double *vectors, int last,
                double near, double far, int thinned_from, double *centres, double *radii) {
  const int dimensions = nominal->dimensions, *position = nominal->position;
  double low[3] = {INFINITY, INFINITY, INFINITY}, high[3] = {-INFINITY, -INFINITY, -INFINITY};
  for (int k = 0; k <= last; k++)
    for (int d = 0; d < dimensions; d++) {
      const double at = vectors[k * nominal->size + position[d]];
      low[d] = lesser(at, low[d]), high[d] = greater(at, high[d]);
    }
  int count = 0;
  for (int i = 0; i < obstacles.count; i++) {
    const double *centre = obstacles.centres + i * dimensions;
    /* The top bits of a multiple of the golden ratio scatter evenly. */
    const int thinned = i >= thinned_from && (i * 2654435769u) >> 30;
    const double reach = (thinned ? near : far) + nominal->body.radius + obstacles.radii[i];
    int outside = 0, found = 0;
    for (int d = 0; d < dimensions; d++)
      outside |= (centre[d] < low[d] - reach) | (centre[d] > high[d] + reach);
    for (int k = 0; k <= last && !outside && !found; k++) {
      double square = 0;
      for (int d = 0; d < dimensions; d++) {
        const double offset = centre[d] - vectors[k * nominal->size + position[d]];
        square += offset * offset;
      }
      found = square < reach * reach;
    }
    if (!found) continue;
    copy(centres + count * dimensions, centre, dimensions);
    radii[count++] = obstacles.radii[i];
  }
  return count;
}
