/* The back-offs: how far recent tubes reached beyond their trajectories, and the bounds that follow
   for the optimiser. Side 0 is the upper limit, and side 1 the lower one with its sign turned. */

#pragma once

#include "../../reachability/vectors.h"
#include "interface.h"

/* At the last stage, growth and margin take at most this share of the room that the tube leaves. */
#define END_SHARE 0.4
/* After one tube, a back-off may double and gain LEAP scales, up to WIDEST scales. Two opposite
   back-offs together take at most MOST_OF_RANGE. So one very wide tube never closes the limits. */
#define LEAP 0.4
#define WIDEST 2.0
#define MOST_OF_RANGE 0.98
/* A state that is inside the margin may keep this share of its depth from one stage to the next. */
#define FADING 0.8

static inline int entry(const BackOffs *b, int side, int stage, int feature) {
  return (side * b->stages + stage) * b->features + feature;
}

/* Writes the two back-offs of one feature at one stage, with room for the next tube to be wider. */
static void allow_for_growth(const BackOffs *b, int k, int f, double *widths) {
  const double range = b->limits[f] + b->limits[b->features + f];
  const double last[] = {b->widths[entry(b, 0, k, f)], b->widths[entry(b, 1, k, f)]};
  const double growth = b->growth[k * b->features + f] - 1, both = last[0] + last[1];
  /* Where a cycle takes most of the room, the allowances must leave a steady state to end at. */
  const double room = k < b->stages - 1 ? INFINITY : END_SHARE * greater(range - both, 0);
  const double allowed = lesser(room / (growth * both + 2 * b->margins[f]), 1);
  for (int s = 0; s < 2; s++) widths[s] = last[s] + allowed * (growth * last[s] + b->margins[f]);
  const double share = lesser(MOST_OF_RANGE * range / (widths[0] + widths[1]), 1);
  widths[0] *= share, widths[1] *= share;
}

void back_off(const BackOffs *b, const double *present, const double *proved, double *sides) {
  for (int f = 0; f < b->features; f++) {
    for (int k = 0; k < b->stages; k++) {
      double widths[2];
      allow_for_growth(b, k, f, widths);
      for (int s = 0, sign = 1; s < 2; s++, sign = -1) {
        const double limit = b->limits[s * b->features + f];
        const double taken = proved && b->on_position[f]
                                 ? lesser(sign * proved[k * b->features + f], limit - b->margins[f])
                                 : -INFINITY;
        sides[entry(b, s, k, f)] = greater(taken, limit - widths[s]);
      }
    }
    for (int s = 0, sign = 1; s < 2 && b->on_state[f]; s++, sign = -1) {
      double depth = lesser(sign * present[f] - sides[entry(b, s, 1, f)], b->margins[f]);
      for (int k = 0; k < b->stages && depth > 0; k++, depth *= FADING)
        sides[entry(b, s, k, f)] += depth;
    }
  }
}

void finish_bounds(const BackOffs *b, const double *last_command, double *sides) {
  for (int s = 0, sign = 1; s < 2; s++, sign = -1) {
    double *first = sides + entry(b, s, 0, 0);
    for (int f = 0; f < b->features; f++) first[f] = b->on_state[f] ? INFINITY : first[f];
    for (int j = 0, input = b->states; j < b->inputs; j++, input++) {
      const double step = (1 - 1e-9) * b->limits[input + b->inputs];
      first[input] = fmin(b->limits[s * b->features + input], sign * last_command[j] + step);
      first[input + b->inputs] = INFINITY;
    }
  }
  for (int i = entry(b, 1, 0, 0); i < entry(b, 2, 0, 0); i++) sides[i] = -sides[i];
}

double learn_widths(const BackOffs *b, const double *features, const double *low,
                    const double *high) {
  double worst = 0;
  for (int s = 0, sign = 1; s < 2; s++, sign = -1)
    for (int f = 0; f < b->quantities; f++) {
      double before = -INFINITY;
      for (int k = 0; k < b->stages; k++) {
        /* A state's bound holds until the next sample, and so counts from the nearer of two stages. */
        const int next = b->on_state[f] && k < b->stages - 1 ? k + 1 : k;
        const double value =
            greater(sign * features[k * b->features + f], sign * features[next * b->features + f]);
        const double own = sign * (s ? low : high)[k * b->quantities + f] - value;
        const double width = greater(own, before), scale = b->scales[f];
        double *kept = b->widths + entry(b, s, k, f);
        *kept = greater(lesser(width, lesser(2 * *kept + LEAP * scale, WIDEST * scale)), *kept);
        worst = greater(width / b->tolerable[f], worst);
        before = b->on_state[f] ? own : before;
      }
    }
  return worst;
}

void age_widths(const BackOffs *b, double memory) {
  for (int s = 0; s < 2; s++)
    for (int k = 0; k < b->stages; k++) {
      double *row = b->widths + entry(b, s, k, 0);
      const int later = 0 < k && k < b->stages - 2 ? b->features : 0;
      for (int f = 0; f < b->features; f++) row[f] = memory * greater(row[f], row[f + later]);
    }
}
