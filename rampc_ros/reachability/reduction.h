/* Fewer generators for a slightly larger set.

   For any two generators g and k and any number a, g = a k + rest. So g may be dropped if k grows
   by the factor 1 + |a|, and the rest is kept elsewhere: in the ball if the set has one, and else in
   a parallelotope. That is sound whichever pairs are chosen, and tight if they are nearly parallel
   in a basis in which the set is round. */

#pragma once

#include "ellipsoids.h"

typedef float Floats __attribute__((vector_size(8 * LANES), aligned(4), may_alias));
typedef int Ints __attribute__((vector_size(8 * LANES), aligned(4), may_alias));
#define FLOATS (2 * LANES)
#define COSINE_BITS 0x7ffff000

/* Returns the value that would stand at `rank` if the values were sorted. It reorders them. */
static double ranked(double *values, int count, int rank) {
  while (count > 1) {
    const double pivot = values[count / 2];
    int below = 0;
    values[count / 2] = values[count - 1];
    for (int i = 0; i < count - 1; i++) {
      const double value = values[i];
      values[i] = values[below], values[below] = value;
      below += value < pivot;
    }
    if (rank == below) return pivot;
    if (rank < below) count = below;
    else values += below, count -= below + 1, rank -= below + 1;
  }
  return values[0];
}

/* The length of a row of `directions`, which is read in whole vectors. */
static inline int direction_stride(int length) { return (length + FLOATS - 1) / FLOATS * FLOATS; }

/* Splits each whitened generator into its length and its direction. False if one is not finite. */
static int find_directions(Set *set, int rows, int length) {
  const int stride = direction_stride(length);
  for (int j = 0; j < length; j += LANES) {
    Lanes square = {0};
    for (int i = 0; i < rows; i++) {
      const Lanes entries = AT(whitened_row(set, i), j);
      square += entries * entries;
    }
    if (!(total(square) < 1e10)) return 0;
    for (int lane = 0; lane < LANES; lane++) set->lengths[j + lane] = sqrt(square[lane] + 1e-200);
    const Lanes inverse = 1 / AT(set->lengths, j);
    for (int i = 0; i < rows; i++) {
      /* The small constant keeps products of these numbers from being subnormal, which is slow. */
      const Lanes unit = AT(whitened_row(set, i), j) * inverse + 1e-12;
      for (int lane = 0; lane < LANES; lane++) set->directions[i * stride + j + lane] = unit[lane];
    }
  }
  return 1;
}

static inline Ints greater_keys(Ints a, Ints b) { return (a & (a > b)) | (b & ~(a > b)); }

/* For each of BLOCK generators from j on, finds the key of the most nearly parallel earlier one. A
   key is the magnitude of their cosine, which orders as its bits do, with the index in its lowest
   bits. */
static inline void find_keys(const Set *set, int rows, int stride, int j, int *keys) {
  Ints best[BLOCK] = {{0}}, index;
  for (int lane = 0; lane < FLOATS; lane++) index[lane] = lane;
  for (int k = 0; k < j + BLOCK - 1; k += FLOATS, index += FLOATS) {
    Floats cosines[BLOCK] = {{0}};
    for (const float *row = set->directions; row < set->directions + rows * stride; row += stride) {
#pragma GCC unroll 4
      for (int b = 0; b < BLOCK; b++) cosines[b] += row[j + b] * *(Floats *)(row + k);
    }
#pragma GCC unroll 4
    for (int b = 0; b < BLOCK; b++)
      best[b] = greater_keys(best[b], (((Ints)cosines[b] & COSINE_BITS) | index) & (index < j + b));
  }
  for (int b = 0; b < BLOCK; b++) {
    int key = 0;
    for (int lane = 0; lane < FLOATS; lane++) key = best[b][lane] > key ? best[b][lane] : key;
    keys[b] = key;
  }
}

/* Gives each generator an earlier one as its mate, and notes about what merging them loses. */
static void find_mates(Set *set, int rows, int length) {
  const int first = set->parameters + set->ball.size;
  for (int j = 0; j < length; j += BLOCK)
    find_keys(set, rows, direction_stride(length), j, set->mates + j);
  for (int j = first + 1; j < set->columns; j++) {
    const int bits = set->mates[j] & COSINE_BITS, index = set->mates[j] - bits;
    set->mates[j] = index < first ? first : index;
    const double shorter = lesser(set->lengths[j], set->lengths[set->mates[j]]);
    float cosine;
    memcpy(&cosine, &bits, sizeof cosine);
    set->losses[j] = shorter * shorter * (1.0001 - cosine * cosine);
  }
}

/* The generator that a column has been merged into, or the column itself. */
static int host_of(const Set *set, int column) {
  while (set->hosts[column] != column) column = set->hosts[column];
  return column;
}

/* Drops the shorter of two generators. A generator is now its column times its growth. With a ball,
   the rest takes the dropped column's place. */
static void merge(Set *set, int rows, int one, int other) {
  const int shorter =
      set->lengths[one] * set->growth[one] < set->lengths[other] * set->growth[other];
  const int g = shorter ? one : other, k = shorter ? other : one;
  double a = 0;
  for (int i = 0; i < rows; i++) a += whitened_row(set, i)[g] * whitened_row(set, i)[k];
  a /= set->lengths[k] * set->lengths[k];
  for (int i = 0; i < rows && set->ball.size; i++)
    row_of(set, i)[g] = set->growth[g] * (row_of(set, i)[g] - a * row_of(set, i)[k]);
  for (int i = 0; i < rows && !set->ball.size; i++)
    set->sizes[i] += set->growth[g] * fabs(whitened_row(set, i)[g] - a * whitened_row(set, i)[k]);
  set->growth[k] += set->growth[g] * fabs(a), set->hosts[g] = k;
}

/* Writes one row of the ball, and after it of the rests of all merges, into `whitened`. */
static void gather_rests(Set *set, int i, int length) {
  const double *row = row_of(set, i);
  double *rests = whitened_row(set, i);
  int next = set->parameters + set->ball.size;
  clear(rests, length), copy(rests + set->parameters, row + set->parameters, set->ball.size);
  for (int j = next; j < set->columns; j++)
    if (set->hosts[j] != j) rests[next++] = row[j];
}

/* Leaves `keep` generators beside the parameters'. False if the set is not finite. */
static int reduce(Set *set, int rows, int keep) {
  const int ball = set->ball.size, first = set->parameters + ball;
  const int columns = set->columns, length = padded(columns);
  for (int i = 0; i < rows; i++) {
    copy(whitened_row(set, i), row_of(set, i), length);
    clear(whitened_row(set, i), set->parameters);
    if (ball) set->metric[i] = 1 / (row_span(&set->ball, whitened_row(set, i), length) + 1e-50);
  }
  if (!choose_basis(set, set->basis, rows, length)) return 0;
  for (int i = 0; i < rows; i++) clear(whitened_row(set, i), first);
  whiten(set, set->basis, rows, length);
  if (!find_directions(set, rows, length)) return 0;
  find_mates(set, rows, length);
  const int pairs = columns - first - 1, merges = columns - first + (ball ? ball : rows) - keep;
  copy(set->sorted, set->losses + first + 1, pairs);
  const double cut = ranked(set->sorted, pairs, merges - 1);
  clear(set->sizes, rows);
  for (int j = 0; j < length; j++) set->hosts[j] = j, set->growth[j] = 1;
  /* Each mate is an earlier column, so no pair is already merged. */
  for (int j = columns - 1; j > first; j--)
    if (set->losses[j] <= cut) merge(set, rows, host_of(set, j), host_of(set, set->mates[j]));
  int count = first;
  for (int j = first; j < columns; j++) set->mates[count] = j, count += set->hosts[j] == j;
  for (int i = 0; i < rows; i++) {
    double *row = row_of(set, i);
    set->masses[i] = weighted_norm(whitened_row(set, i), set->growth, length);
    set->box[i] += round_off(extent(set->basis, set->masses, rows, i));
    if (ball) gather_rests(set, i, length);
    for (int j = first; j < count; j++) row[j] = row[set->mates[j]] * set->growth[set->mates[j]];
    clear(row + count, length - count);
  }
  set->columns = count;
  if (!ball) {
    add_parallelotope(set, set->basis, set->sizes, rows);
    return 1;
  }
  enclose(set, set->metric, rows, padded(first + columns - count), set->basis);
  return fill_ball(set, set->basis, rows);
}
