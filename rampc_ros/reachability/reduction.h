/* Fewer generators for a slightly larger set.

   For any two generators g and k and any number a, g = a k + rest. So g may be dropped if k grows
   by the factor 1 + |a|, and the rest is wrapped in a parallelotope. That is sound whichever pairs
   are chosen, and tight if they are nearly parallel in a basis in which the set is round. */

typedef float Floats __attribute__((vector_size(8 * LANES), aligned(4), may_alias));
typedef int Ints __attribute__((vector_size(8 * LANES), aligned(4), may_alias));
#define FLOATS (2 * LANES)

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

/* Gives each whitened generator the most nearly parallel earlier one as its mate, and notes about
   how much is lost if the two are merged. False if a generator is not finite. */
static int find_mates(Set *set, int rows, int length) {
  const int first = set->parameters, stride = (length + 2 * FLOATS) / FLOATS * FLOATS;
  for (int j = 0; j < length; j += LANES) {
    Lanes square = {0};
    for (int i = 0; i < rows; i++) square += AT(whitened_row(set, i), j) * AT(whitened_row(set, i), j);
    if (!(total(square) < 1e10)) return 0;
    for (int lane = 0; lane < LANES; lane++) set->lengths[j + lane] = sqrt(square[lane] + 1e-200);
    for (int i = 0; i < rows; i++) {
      /* The small constant keeps the products of these numbers from being subnormal, which is slow. */
      const Lanes unit = AT(whitened_row(set, i), j) * (1 / AT(set->lengths, j)) + 1e-12;
      for (int lane = 0; lane < LANES; lane++) set->directions[i * stride + j + lane] = unit[lane];
    }
  }
  Ints lanes;
  for (int lane = 0; lane < FLOATS; lane++) lanes[lane] = lane;
  for (int j = first + 1; j < set->columns; j++) {
    /* A positive float orders as its bits do, and its lowest bits make room for the index. */
    Ints best = {0};
    for (int k = 0; k < j; k += 2 * FLOATS) {
      Floats cosines[2] = {{0}, {0}};
      for (int i = 0; i < rows; i++) {
        const float *row = set->directions + i * stride;
        cosines[0] += row[j] * *(Floats *)(row + k), cosines[1] += row[j] * *(Floats *)(row + k + FLOATS);
      }
      for (int half = 0; half < 2; half++) {
        const Ints index = lanes + (k + half * FLOATS);
        const Ints key = (((Ints)cosines[half] & 0x7ffff000) | index) & (index < j), more = key > best;
        best = (key & more) | (best & ~more);
      }
    }
    int key = 0;
    for (int lane = 0; lane < FLOATS; lane++) key = best[lane] > key ? best[lane] : key;
    const int mate = set->mates[j] = (key & 0xfff) < first ? first : key & 0xfff;
    float cosine;
    key &= ~0xfff, memcpy(&cosine, &key, sizeof key);
    const double shorter = lesser(set->lengths[j], set->lengths[mate]);
    set->losses[j] = shorter * shorter * (1.0001 - cosine * cosine);
  }
  return 1;
}

/* The generator that a column has been merged into, or the column itself. */
static int host_of(const Set *set, int column) {
  while (set->hosts[column] != column) column = set->hosts[column];
  return column;
}

/* Drops the shorter of two generators. A generator is now its column times its growth. */
static void merge(Set *set, int rows, int one, int other) {
  const int shorter = set->lengths[one] * set->growth[one] < set->lengths[other] * set->growth[other];
  const int g = shorter ? one : other, k = shorter ? other : one;
  double a = 0;
  for (int i = 0; i < rows; i++) a += whitened_row(set, i)[g] * whitened_row(set, i)[k];
  a /= set->lengths[k] * set->lengths[k];
  for (int i = 0; i < rows; i++)
    set->sizes[i] += set->growth[g] * fabs(whitened_row(set, i)[g] - a * whitened_row(set, i)[k]);
  set->growth[k] += set->growth[g] * fabs(a), set->hosts[g] = k;
}

/* Leaves `keep` generators beside the parameters'. False if the set is not finite. */
static int reduce(Set *set, int rows, int keep) {
  const int first = set->parameters, columns = set->columns, length = padded(columns);
  for (int i = 0; i < rows; i++) {
    copy(whitened_row(set, i), row_of(set, i), length);
    clear(whitened_row(set, i), first);
  }
  if (!choose_basis(set, set->basis, rows, length)) return 0;
  whiten(set, set->basis, rows, length);
  if (!find_mates(set, rows, length)) return 0;
  const int pairs = columns - first - 1, merges = columns - first + rows - keep;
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
    for (int j = first; j < count; j++) row[j] = row[set->mates[j]] * set->growth[set->mates[j]];
    clear(row + count, length - count);
    set->masses[i] = weighted_norm(whitened_row(set, i), set->growth, length);
    set->box[i] += round_off(extent(set->basis, set->masses, rows, i));
  }
  set->columns = count;
  add_parallelotope(set, set->basis, set->sizes, rows);
  return 1;
}
