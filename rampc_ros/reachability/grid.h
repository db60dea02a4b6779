/* The grid of space that has been seen free. Each operation keeps the promise of Grid's cells:
   no obstacle is nearer to a free cell than its value says. docs/theory/seen-space.md has the proof.

   Values are integers, and every conversion to them rounds towards less free space. Coordinates
   stay below 2^20 cells, so a few operations on them are off by less than SLACK. */

#pragma once

#include <math.h>
#include <string.h>

#include "grid_interface.h"

#define SLACK 1e-6
/* Values stop rising at so many cells, so that a cut changes only the cells within this reach. */
#define DEEPEST 12
/* In `steps`, the winding number takes the lower 16 bits, and the count of near edges the rest. */
#define NEAR_EDGE 65536
#define LEAST(a, b) ((a) < (b) ? (a) : (b))
#define MOST(a, b) ((a) > (b) ? (a) : (b))

static inline int within(double value, int least, int most) {
  return value > most ? most : value > least ? (int)value : least;
}

/* Writes the cells as they are after the frame has moved, by at most shift + turn * r at the
   distance r from (x, y). That must be under 8 cells everywhere.

   Nine free cells hold the middle one grown by a cell. So its value may first rise to their least
   plus a cell, and only the edge of the free space is worn away. */
void erode(const Grid *grid, int16_t *restrict result, double x, double y, double shift,
           double turn) {
  const int side = grid->side;
  const int16_t shifted = ceil(CELL_PARTS * shift);
  int16_t turned[side], column[side];
  for (int i = 0; i < side; i++) turned[i] = ceil(CELL_PARTS * turn * (fabs(i + 0.5 - x) + 0.5));
  for (int j = 1; j < side - 1; j++) {
    const int16_t *restrict row = grid->cells + j * side, *below = row - side, *above = row + side;
    const int16_t along = ceil(CELL_PARTS * turn * (fabs(j + 0.5 - y) + 0.5));
    for (int i = 0; i < side; i++) column[i] = LEAST(LEAST(below[i], above[i]), row[i]);
    for (int i = 1; i < side - 1; i++) {
      const int16_t least = LEAST(LEAST(column[i - 1], column[i + 1]), column[i]);
      const int16_t risen = least > 0 ? least + CELL_PARTS : 0;
      /* A hypotenuse is at most its longer side and half of its shorter one. */
      const int16_t shorter = LEAST(turned[i], along) + 1, longer = MOST(turned[i], along);
      const int16_t value = MOST(risen, row[i]) - (int16_t)(shifted + longer + (shorter >> 1));
      result[j * side + i] = LEAST(MOST(value, 0), DEEPEST * CELL_PARTS);
    }
  }
}

static inline void add_step(Grid *grid, int i, int j, int size) {
  grid->steps[j * (grid->side + 1) + i] += size;
  grid->stepped[j * (grid->side / 64 + 1) + i / 64] |= (uint64_t)1 << i % 64;
}

/* Notes where an edge crosses the middle of each row, and which cells are within its margin along
   both axes. The margin changes linearly between the ends, of which `low` has the lesser y. */
static void add_edge(Grid *grid, const double *low, const double *high, int winding) {
  const int side = grid->side;
  const double run = high[0] - low[0], rise = high[1] - low[1], widening = high[2] - low[2];
  const double widest = MOST(low[2], high[2]) + SLACK, per_row = rise > 1e-3 ? 1 / rise : 0;
  const int last = within(high[1] + widest, 0, side - 2);
  for (int j = within(low[1] - widest, 1, side - 1); j <= last; j++) {
    const double bottom = j - low[1];
    if (low[1] <= j + 0.5 && j + 0.5 < high[1])
      add_step(grid, within(low[0] + run * ((bottom + 0.5) / rise) + 0.5, 0, side), j, winding);
    /* Only the shares of the edge from `from` to `to` come near the row. They have a narrower
       margin than the whole edge, which rules out more. */
    double from = 0, to = 1, margin = widest;
    for (int round = 0; round < 2 && per_row > 0; round++) {
      from = MOST(from, (bottom - margin) * per_row), to = LEAST(to, (bottom + 1 + margin) * per_row);
      margin = low[2] + widening * (widening > 0 ? to : from) + SLACK;
    }
    if (from > to) continue;
    const double left = low[0] + run * (run > 0 ? from : to);
    const double right = low[0] + run * (run > 0 ? to : from);
    add_step(grid, within(left - margin, 0, side), j, NEAR_EDGE);
    add_step(grid, within(right + margin + 1, 0, side), j, -NEAR_EDGE);
  }
}

/* Frees a stretch of cells, except those in which another lidar has had a return. */
static void free_cells(int16_t *restrict cells, uint8_t *restrict hits, int count, int16_t value,
                       uint8_t others) {
  for (int i = 0; i < count; i++) {
    const int16_t given = (hits[i] &= others) ? 0 : value;
    cells[i] = MOST(cells[i], given);
  }
}

/* Frees each cell that a closed outline winds round, and that is outside the margin of all its
   edges. A vertex is (x, y, margin), and there are fewer than 2^15. The margins include the `parts`
   of a cell by which the freed cells are then known to be clear of obstacles. */
void free_inside(Grid *grid, const double *vertices, int count, int parts, int lidar) {
  const int side = grid->side, words = side / 64 + 1;
  for (int k = 0; k < count; k++) {
    const double *start = vertices + 3 * k, *end = k + 1 < count ? start + 3 : vertices;
    if (start[1] < end[1]) add_edge(grid, start, end, 1);
    else add_edge(grid, end, start, -1);
  }
  for (int j = 1; j < side - 1; j++) {
    int32_t *steps = grid->steps + j * (side + 1), sum = 0;
    for (int word = 0, from = 1; word < words; word++)
      for (uint64_t *bits = grid->stepped + j * words + word; *bits; *bits &= *bits - 1) {
        const int i = 64 * word + __builtin_ctzll(*bits), at = j * side + from;
        if (sum != 0 && sum < NEAR_EDGE / 2)
          free_cells(grid->cells + at, grid->hits + at, LEAST(i, side - 1) - from, 1 + parts, ~lidar);
        sum += steps[i], steps[i] = 0, from = MOST(i, 1);
      }
  }
}

/* Lowers each cell to its distance from a disc (x, y, radius), which then counts as a return. */
static void cut_out(Grid *grid, const double *disc, int lidar) {
  const int side = grid->side;
  const double reach = disc[2] + DEEPEST;
  const int first = within(disc[0] - reach, 0, side), end = within(disc[0] + reach + 1, 0, side);
  for (int j = within(disc[1] - reach, 0, side); j < within(disc[1] + reach + 1, 0, side); j++) {
    const double dy = MOST(fabs(j + 0.5 - disc[1]) - 0.5, 0);
    for (int i = first; i < end; i++) {
      const double dx = MOST(fabs(i + 0.5 - disc[0]) - 0.5, 0);
      const double parts = CELL_PARTS * (sqrt(dx * dx + dy * dy) - disc[2] - SLACK);
      const int16_t most = LEAST(MOST(parts, 0), DEEPEST * CELL_PARTS);
      grid->hits[j * side + i] |= most == 0 && grid->cells[j * side + i] > 0 ? lidar : 0;
      grid->cells[j * side + i] = LEAST(grid->cells[j * side + i], most);
    }
  }
}

/* Takes returns, each of which lies somewhere in its disc (x, y, radius). A disc that was held to
   be free throughout contradicts the grid. Marks those in `found`, or all of them with CUT_ALL, and
   returns their number. With CUT_NONE, they leave no trace. */
int add_hits(Grid *grid, const double *discs, int count, int lidar, int cutting, uint8_t *found) {
  const int side = grid->side;
  int total = 0;
  for (int k = 0; k < count; k++) {
    const double *disc = discs + 3 * k;
    const int at = within(disc[1], 0, side - 1) * side + within(disc[0], 0, side - 1);
    total += found[k] = cutting == CUT_ALL || grid->cells[at] > 1 + CELL_PARTS * disc[2];
    grid->hits[at] |= found[k] && cutting == CUT_NONE ? 0 : lidar;
  }
  for (int k = 0; k < count && total && cutting != CUT_NONE; k++)
    if (found[k]) cut_out(grid, discs + 3 * k, lidar);
  return total;
}

/* Tells, for each ray (x, y, and x and y of its end), what lies within a cell of it. */
void follow_rays(const Grid *grid, const double *rays, int count, uint8_t *found) {
  const int side = grid->side;
  for (int k = 0; k < count; k++) {
    const double *ray = rays + 4 * k, dx = ray[2] - ray[0], dy = ray[3] - ray[1];
    const int strides = 1 + within(sqrt(dx * dx + dy * dy) / 2, 0, side);
    int hits = 0, least = 1;
    for (int stride = 0; stride <= strides; stride++) {
      const double share = (double)stride / strides;
      const int i = within(ray[0] + share * dx, 1, side - 2);
      const int j = within(ray[1] + share * dy, 1, side - 2);
      for (int at = (j - 1) * side + i; at <= (j + 1) * side + i; at += side) {
        hits |= grid->hits[at - 1] | grid->hits[at] | grid->hits[at + 1];
        least = LEAST(least, grid->cells[at]);
      }
    }
    found[k] = (hits ? MEETS_HIT : 0) | (least ? 0 : MEETS_UNKNOWN);
  }
}

/* Writes the centre of each unknown cell that shares an edge with a free one. These cover the
   boundary of the free space. Returns their number, of which at most `most` are written. */
int list_fence(const Grid *grid, double *centres, int most) {
  const int side = grid->side;
  uint8_t marks[side + 8];
  int count = 0;
  memset(marks, 0, side + 8);
  for (int j = 0; j < side; j++) {
    const int16_t *row = grid->cells + j * side;
    const int16_t *below = j > 0 ? row - side : row, *above = j < side - 1 ? row + side : row;
    marks[0] = row[1] != 0, marks[side - 1] = row[side - 2] != 0;
    for (int i = 1; i < side - 1; i++)
      marks[i] = (row[i] == 0) & ((below[i] | above[i] | row[i - 1] | row[i + 1]) != 0);
    for (int first = 0; first < side; first += 8) {
      uint64_t any;
      memcpy(&any, marks + first, 8);
      for (int i = first; any && i < first + 8; i++)
        if (marks[i] && count++ < most) *centres++ = i + 0.5, *centres++ = j + 0.5;
    }
  }
  return count;
}
