/* What Python and the grid of seen space exchange. Python reads this file too, so it holds
   declarations only. Lengths are in cells, and cell (i, j) is the square from (i, j) to
   (i + 1, j + 1). */

#pragma once

#include <stdint.h>

/* A cell's value counts in parts of a cell, of which there are so many. */
enum { CELL_PARTS = 1024 };
/* Which returns `add_hits` cuts out. */
enum { CUT_NONE, CUT_CONTRADICTIONS, CUT_ALL };
/* What `follow_rays` reports of a ray. */
enum { MEETS_HIT = 1, MEETS_UNKNOWN = 2 };

/* Each array has `side` rows, one for each j. The outermost cells are always unknown. */
typedef struct {
  int side;
  /* 0 if the cell is unknown. Otherwise it is free, and no obstacle is nearer to its square than
     value - 1 parts. */
  int16_t *cells;
  uint8_t *hits; /* One bit for each lidar that had a return there, and has not seen it free since. */
  /* Scratch memory, which is zero between calls. Its rows have side + 1 and side / 64 + 1 entries. */
  int32_t *steps;
  uint64_t *stepped;
} Grid;

void erode(const Grid *grid, int16_t *result, double x, double y, double shift, double turn);
void free_inside(Grid *grid, const double *vertices, int count, int parts, int lidar);
int add_hits(Grid *grid, const double *discs, int count, int lidar, int cutting, uint8_t *found);
void follow_rays(const Grid *grid, const double *rays, int count, uint8_t *found);
int list_fence(const Grid *grid, double *centres, int most);
