/* Where the robot's body can be during each stage of a plan in the plane, and how far it travels.

   The body is the hull of its corners, so a half-plane holds it if it holds them. With the heading
   at about + d, a corner c is at position + R c + d J R c, give or take |c| d^2 / 2, where R turns
   by `about` and J by a right angle. That is linear in the pose, so its greatest value in any
   direction over a zonotope of poses is a sum of magnitudes. */

#pragma once

#include "work.h"

/* The poses centre + rows xi +- box, as x, y and heading, for xi in [-1, 1]^length. */
typedef struct {
  double centre[3], box[3];
  const double *rows[3];
  int length;
} Poses;

/* The state that is x, y or the heading. Without a heading the body is round, and any will do. */
static inline int pose_state(const Model *model, int axis) {
  return axis < 2 ? model->position[axis] : model->body.heading < 0 ? 0 : model->body.heading;
}

/* Sends the notes to come into a stage's outline. Its half-planes face as the plan does there. A
   stored cycle has no such notes, so the outline of a cycle's stage is the whole plane. */
static void open_outline(Work *work, Outline *outline, int cycle) {
  const Model *model = work->model;
  const double *start = work->line_start, *end = work->line_end;
  const int x = model->position[0], y = model->position[1], heading = model->body.heading;
  work->outline = cycle ? NULL : outline, work->travel[0] = work->travel[1] = 0;
  const double angle = heading < 0 ? atan2(end[y] - start[y], end[x] - start[x])
                                   : (start[heading] + end[heading]) / 2;
  const double c = cos(angle), s = sin(angle), *normals = model->body.normals;
  for (int j = 0; j < DIRECTIONS; j++) {
    outline->x[j] = c * normals[2 * j] - s * normals[2 * j + 1];
    outline->y[j] = s * normals[2 * j] + c * normals[2 * j + 1];
    if (cycle) outline->support[j] = INFINITY;
  }
}

/* Moves the half-planes out until they hold the body at these poses, whose headings are within
   `turn` of `about`. */
static void note_poses(Work *work, const Poses *poses, double about, double turn) {
  const Body *body = &work->model->body;
  const double c = cos(about), s = sin(about), *centre = poses->centre, *box = poses->box;
  const double *const *rows = poses->rows, bend = body->radius * turn * turn / 2;
  const double spin = norm(rows[2], poses->length) + box[2], off = centre[2] - about;
  const double size = fabs(centre[0]) + fabs(centre[1]) + box[0] + box[1] + bend +
                      norm(rows[0], poses->length) + norm(rows[1], poses->length) +
                      body->radius * (1 + spin + fabs(centre[2]) + fabs(about));
  Outline *outline = work->outline;
  work->unsound |= !isfinite(size);
  for (int j = 0; j < DIRECTIONS; j++) {
    const double nx = outline->x[j], ny = outline->y[j];
    const double along = c * nx + s * ny, across = c * ny - s * nx;
    const double base = nx * centre[0] + ny * centre[1] + fabs(nx) * box[0] + fabs(ny) * box[1] +
                        bend + round_off(size);
    const double unturned = norm_of(nx, rows[0], ny, rows[1], poses->length);
    for (const double *corner = body->corners; corner < body->corners + 2 * body->corner_count;
         corner += 2) {
      const double lever = across * corner[0] - along * corner[1];
      const double fixed = base + along * corner[0] + across * corner[1] + lever * off;
      /* Most corners cannot be the furthest, even if nothing cancels. */
      if (fixed + unturned + fabs(lever) * spin <= outline->support[j]) continue;
      Lanes spread = {0};
      for (int i = 0; i < poses->length; i += LANES)
        spread += magnitudes(nx * AT(rows[0], i) + ny * AT(rows[1], i) + lever * AT(rows[2], i));
      const double support = fixed + total(spread) + fabs(lever) * box[2];
      outline->support[j] = greater(outline->support[j], support);
    }
  }
}

/* Adds to the stage's travel, given how far each state can have moved. */
static void note_travel(Work *work, const double *moves, double factor) {
  const Model *model = work->model;
  const int heading = model->body.heading;
  work->travel[0] += factor * hypot(moves[model->position[0]], moves[model->position[1]]);
  work->travel[1] += heading < 0 ? 0 : factor * moves[heading];
  for (int i = 0; i < 2; i++)
    work->outline->travel[i] = greater(work->outline->travel[i], work->travel[i]);
}

/* Returns the set's poses. Their rows are copied to its scratch memory, so the set may change. */
static Poses poses_of(Work *work) {
  Set *set = &work->set;
  Poses poses = {.length = padded(set->columns)};
  for (int axis = 0; axis < 3; axis++) {
    const int i = pose_state(work->model, axis);
    copy(whitened_row(set, axis), row_of(set, i), poses.length);
    poses.centre[axis] = set->centre[i], poses.box[axis] = set->box[i];
    poses.rows[axis] = whitened_row(set, axis);
  }
  return poses;
}

/* Notes the body at some poses, with each state moved by up to `moves` if those are given. */
static void note_body(Work *work, Poses poses, const double *moves) {
  for (int axis = 0; axis < 3 && moves; axis++)
    poses.box[axis] += moves[pose_state(work->model, axis)];
  note_poses(work, &poses, poses.centre[2], norm(poses.rows[2], poses.length) + poses.box[2]);
}

/* Notes the body over a step of h seconds that has just been confined, in which each state stays
   within `radii` of its centre's line. A pose is then near a straight line between two zonotopes,
   so a linear function of it is greatest near one of them. */
static void note_swept_body(Work *work, double h, const double *radii) {
  const Set *set = &work->set;
  const int heading = pose_state(work->model, 2);
  const double half_turn = work->move[heading] / 2;
  for (int end = 0; end < 2; end++) {
    Poses poses = {.length = work->domain.columns};
    for (int axis = 0; axis < 3; axis++) {
      const int i = pose_state(work->model, axis);
      poses.centre[axis] = set->centre[i] + end * work->move[i];
      poses.rows[axis] = end_of(&work->domain, line_of(&work->domain, i), end);
      poses.box[axis] = set->box[i] + work->curve[i] + end * work->steady[i];
    }
    note_poses(work, &poses, set->centre[heading] + half_turn, fabs(half_turn) + radii[heading]);
  }
  note_travel(work, work->rate, fabs(h));
}

/* Notes the body at one end of a step in discrete time, in which the robot is taken to move
   straight. `earlier` holds the centre and then the radius of each state at the first end. */
static void note_stepped_body(Work *work, double *earlier, int last_end) {
  const int n = work->model->states;
  for (int i = 0; i < n; i++) {
    work->radius[i] = radius_of(&work->set, i);
    work->move[i] = fabs(work->set.centre[i] - earlier[i]) + earlier[n + i] + work->radius[i];
    earlier[i] = work->set.centre[i], earlier[n + i] = work->radius[i];
  }
  note_body(work, poses_of(work), NULL), note_position(work, work->set.centre, work->radius);
  if (last_end) note_travel(work, work->move, 1);
}

/* A lower bound on the distance from a point to an outline: its distance from the corner that the
   furthest half-plane makes with a neighbour, or from that half-plane itself. */
static double distance_to_outline(const Outline *outline, const double *point) {
  double gaps[DIRECTIONS];
  int best = 0;
  for (int j = 0; j < DIRECTIONS; j++)
    gaps[j] = outline->x[j] * point[0] + outline->y[j] * point[1] - outline->support[j];
  for (int j = 1; j < DIRECTIONS; j++) best = gaps[j] > gaps[best] ? j : best;
  const int before = (best + DIRECTIONS - 1) % DIRECTIONS, after = (best + 1) % DIRECTIONS;
  const int other = gaps[before] > gaps[after] ? before : after;
  /* Any sum of two half-planes with positive weights holds the outline too. These are the best. */
  const double cosine = outline->x[best] * outline->x[other] + outline->y[best] * outline->y[other];
  const double own = gaps[best] - cosine * gaps[other], its = gaps[other] - cosine * gaps[best];
  if (!(own > 0 && its > 0)) return gaps[best];
  const double length = sqrt(own * own + its * its + 2 * cosine * own * its);
  return (own * gaps[best] + its * gaps[other]) / length;
}
