/* What Python and the verifier exchange. Python reads this file too, so it holds declarations only.
   Every matrix is stored row after row. */

#pragma once

enum {
  IDENTITY, PRODUCT, POWER, ATAN2, SIN, COS, TAN, ASIN, ACOS, ATAN, SINH, COSH, TANH, EXP, LOG,
  ABS, RAMP, SIGNED_SQUARE, SIGN, IS_POSITIVE, IS_ZERO
};
enum { REST, COAST, CYCLE, IDLE };
enum { ENDED, FOUND_CYCLE, NO_ENDING, UNBOUNDED, UNDEFINED };
enum { DIRECTIONS = 16 };

/* Expressions as operations on weighted sums. A term of a sum names the constant 1 (term 0), a
   variable (states, inputs, parameters, disturbances), or the result of an earlier operation.
   Operation i takes the sums arguments[2i] and arguments[2i + 1], which are numbered in the order
   of their first use. The outputs are the last sums. */
typedef struct {
  int operations, sums, outputs;
  const int *codes, *arguments, *starts, *terms;
  const double *exponents, *weights;
  /* For a correlated evaluation: how many remainders get a symbol, and for how many parameters the
     products with other variables are kept, which is for all or for none. `symbol` has an entry for
     each operation and then each sum: its remainder's symbol, or -1. Any choice is sound. */
  int shared, crossed;
  const int *symbol;
} Tape;

/* A stretch of a sample in which the plant obeys one of two commands. Age 0 is the sample's own.
   Time runs backwards in a stretch of negative length. An input that ramps may still be short of
   the older command, by up to the share `ramp` of its step from the oldest. That share is given
   for the stretch's start, and falls by 1 in a sample. */
typedef struct {
  double seconds;
  int newer, older, oldest;
  double ramp;
} Stretch;

/* The robot's body: all that is within `clearance` of the hull of its corners, which lie within
   `radius` of its position. Corners and normals are pairs (x, y) in the body's frame. */
typedef struct {
  int heading, corner_count; /* Without a state for the heading, which is then -1, it is round. */
  const double *corners, *normals;
  double radius, clearance;
  double drift[4];     /* The odometry's, in m per m, m per rad, rad per m and rad per rad. */
  double uncounted[2]; /* The distance and the angle whose drift the map may not have counted. */
} Body;

/* During one stage in the plane, each point p of the body's hull has (x[j], y[j]) . p <= support[j].
   Meanwhile the robot covers at most the distance travel[0], and turns through travel[1]. */
typedef struct {
  double x[DIRECTIONS], y[DIRECTIONS], support[DIRECTIONS], travel[2];
} Outline;

/* Discs or balls that stay put. The first `given` do so in the odometry's frame, and the others in
   the world, against which that frame drifts. */
typedef struct {
  const double *centres, *radii;
  int count, given;
} Discs;

/* The plant. Its quantities are the states, the commands, the commands' changes, the constraints
   on the state alone, and the other constraints, in that order. */
typedef struct {
  int states, inputs, parameters, disturbances;
  int registers;  /* How many earlier commands the set holds. */
  int observers;  /* How many states of its own the policy has. */
  int continuous, stretches, dimensions, coasters, most_columns;
  double sample_time;
  Tape dynamics, state_constraints, input_constraints;
  Tape coasting;  /* The derivative of the dynamics by the coasting states, row after row. */
  const Stretch *schedule;
  const double *disturbance_min, *disturbance_max, *prior_min, *prior_max, *origin, *drift;
  const double *lower, *upper; /* The limits of each quantity. */
  const int *read;      /* For each state: may a policy read it? */
  const int *symmetric; /* For each quantity: is it, or does it use, a state that moves no other? */
  const int *ignored;   /* For each state: does it move no other, and has it no limit at all? */
  const int *frozen;    /* For each state: does it stand still with no input? */
  const int *ramps;     /* For each input: may it take a sample to reach each command? */
  const int *position, *coaster;
  Body body;
} Model;

/* How finely to compute. Any values are sound. */
typedef struct {
  int substeps, columns;
  int correlated; /* Whether the equations share their remainders, as forms.h describes. */
} Resolution;

/* What is known at a sample instant. The state is c + S (theta - origin) + G xi for some xi in
   [-1, 1]^k, where each row of `set` is [c, S, G]. The commands start with the newest
   that is known: age 0 for `predict`, and age 1 for `verify`. Row k of the
   disturbances' bounds holds from sample k until the next. There are `forecast` rows, and after
   them only the limits hold. */
typedef struct {
  const double *set;
  int width, commands;
  const double *parameter_min, *parameter_max, *command_min, *command_max;
  int forecast;
  const double *disturbance_min, *disturbance_max;
} Start;

/* At step k, with s = min(k, last), the policy reads the deviation of the set's rows from
   centres[s]. gains[s] maps that to the observer's next state, and below it to the command's
   deviation from inputs[s]. Step 0 reads nothing, and no step reads a command from before
   step 0. A measurement may be up to `lateness` seconds late. It is then read with `take_back`,
   for the `nominal` parameters. */
typedef struct {
  int last, ending;
  double lateness;
  const double *centres, *inputs, *gains, *noise, *last_command, *nominal;
} Policy;

/* How to look for a cycle. Any values are sound. */
typedef struct {
  int settling, patience; /* The most steps before a set is wrapped, and then until it is back. */
  double widening;
  double margin; /* Bounds that come within this share of their width of a limit are narrowed. */
  const double *remaining; /* Maps the set's last move to the sum of those that will follow. */
  const double *scales;    /* The typical size of each of the set's rows. */
} CycleSearch;

/* What the verifier found. Row k of `low` and `high` bounds the quantities from sample k until the
   next, and their last row does so for ever. The position then stays within reach[k] of the line
   from centres[k] to centres[k + 1]. Row k of the tube bounds the states at sample k. */
typedef struct {
  double *low, *high, *tube_low, *tube_high, *reach;
  Outline *outlines; /* One for each stage, or null if the plant has no body in the plane. */
  int steps;
  const Tape *failed_tape;
  int failed_operation;
} Report;

typedef struct Work Work;

Work *new_work(const Model *model);
void free_work(Work *work);
int cycle_size(const Model *model);

void open_report(const Model *model, int stages, double *memory, Outline *outlines,
                 Report *report);
int keeps_limits(const Model *model, int stages, const Report *report);
int verify(Work *work, Resolution resolution, const Start *start, const Policy *policy,
           const CycleSearch *search, const double *known_cycle, double *found_cycle,
           Report *report);
int predict(Work *work, Resolution resolution, const Start *start, int drifted_samples,
            const Stretch *stretches, int count, double *set, double *disturbed, Report *report);
int take_back(Work *work, double delay, const double *nominal, const double *commands,
              const double *states, double *reading, Report *report);
int clears(const Model *model, const double *centres, const double *reach, const Outline *outlines,
           int first, int last, const Discs *discs);
