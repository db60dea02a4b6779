/* What Python and the optimiser exchange. Python reads this file too, so it holds declarations
   only. Every matrix is stored row after row, with a row for each stage up to the horizon. */

#pragma once

typedef int (*Generated)(const double **, double **, long long *, double *, int);

/* A body that turns with the state `heading`, as half-planes in its own frame. Without them, `count`
   is 0 and it is a point. It lies within `radius` of the position, and in the box middle +- half. */
typedef struct {
  int heading, count;
  const double *x, *y, *supports;
  double radius, middle[2], half[2];
} Polygon;

/* The plant without uncertainty. A stage's vector is the state followed by the earlier commands.
   Its features are the states, the commands, the commands' changes, the constraints, the
   problem's cost with the rows of its curvature, and the outputs, in that order. */
typedef struct {
  int states, inputs, size, features, horizon, steps, dimensions, scratch;
  /* The feature that is the problem's cost, or -1. Its weight multiplies it, and not its square. */
  int cost, disturbances;
  const double *expected; /* The disturbances of each stage. */
  /* (x, u, theta, seconds, d) to the next x, and to that with its derivative by x and u. */
  Generated step, linear_step;
  /* The same arguments to the features from the constraints on, and to their derivative by x and u. */
  Generated extras, extra_slopes;
  /* The length of each step of a sample, and the age of the command that acts in it. */
  const double *seconds;
  const int *ages, *position;
  const double *scales; /* The typical size of each feature. */
  double obstacle_scale;
  Polygon body;
} Nominal;

/* Discs, or balls in three dimensions. */
typedef struct {
  const double *centres, *radii;
  int count;
} Obstacles;

/* Minimise the sum of weights (feature - target)^2, with each feature between lower and upper, the
   body at least `distances` from each obstacle, and the last stage steady. */
typedef struct {
  const double *parameters, *weights, *targets, *lower, *upper;
  Obstacles obstacles;
  const double *distances;
  const double *steadiness; /* For each entry of the vector, 1 over a change that is large. */
  int pinned_stages, pin_last, iterations;
  double typical; /* The cost of a typical stage. */
  /* Null, or for each stage a width beyond its distance, and a weight. An obstacle within that width
     costs the weight times the square of how far it presses into it. */
  const double *cushions;
} Task;

/* Near the trajectory, the command is inputs + feedback (vector - vectors). */
typedef struct {
  double *vectors, *inputs, *feedback, *features;
  double cost, violation;
} Trajectory;

/* The first `quantities` features have limits. `limits` and `widths` hold the upper side, and then
   the lower side with its sign turned. The next tube may be `growth` times as wide as `widths`, plus
   `margins`. A position is a state that moves no other, or a constraint on such a state. */
typedef struct {
  int stages, features, quantities, states, inputs;
  const double *limits, *scales, *margins, *tolerable, *growth;
  const int *on_state, *on_position;
  double *widths;
} BackOffs;

/* Writes both sides of each stage's bounds. Those of a position leave room for the features in
   `proved`, unless that is null. A state that is inside its margin at `present` leaves it gradually. */
void back_off(const BackOffs *b, const double *present, const double *proved, double *sides);
/* Lifts the first stage's back-offs, since its state is given and its command has no feedback. Then
   turns the second side into lower bounds. `last_command` is NaN where there is none. */
void finish_bounds(const BackOffs *b, const double *last_command, double *sides);
/* Takes in the bounds of a tube. Returns the greatest of its widths, over what is `tolerable`. */
double learn_widths(const BackOffs *b, const double *features, const double *low,
                    const double *high);
/* Gives each stage its own width or the next stage's, if that is wider, times `memory`. */
void age_widths(const BackOffs *b, double memory);

typedef struct Optimiser Optimiser;

Optimiser *new_optimiser(const Nominal *nominal);
void free_optimiser(Optimiser *optimiser);
int bounds_per_stage(const Nominal *nominal);

void roll_out(Optimiser *optimiser, const Task *task, Trajectory *trajectory, const double *start,
              int clip);
int optimise(Optimiser *optimiser, const Task *task, Trajectory *trajectory, double *multipliers);
void linearise(Optimiser *optimiser, const double *parameters, const Trajectory *trajectory,
               int last, double *slopes, double *next);
int select_near(const Nominal *nominal, Obstacles obstacles, const double *vectors, int last,
                double near, double far, int thinned_from, double *centres, double *radii);
void side_gaps(Optimiser *optimiser, Obstacles obstacles, const double *vectors, int last,
               double far, double *gaps);
int tube_feedback(Optimiser *optimiser, const double *weights, double *cost_to_go, int iterations,
                  int last, double *feedback);
int observer_gains(Optimiser *optimiser, const double *process, const double *sensor,
                   double *covariance, int iterations, int last, double *gains);
