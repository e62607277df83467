// What a solve is asked for, and what it answers.
#pragma once

#include <array>
#include <functional>

#include "operators/problem.h"

namespace difflmi {

// The values of `Status` that a solver can claim.
constexpr double kOptimal = 0, kInaccurate = 1, kInfeasible = 2, kUnbounded = 3, kMaxSteps = 5;

// The step's number, both objectives, both residuals, the gap, and the length of the last step.
using LogLine = std::array<double, 7>;

// See `InteriorPoint`.
template <class T> struct Settings {
  double tolerance, target, max_steps;
  bool returns_centre, smoothed;
  T centring, smoothing;
  // Called before each step, with the first lane's figures. It may throw to end the solve.
  std::function<void(const LogLine &)> observe;
};

// A point or a ray, and the nearby point to linearise at.
template <class T> struct Answer {
  Point<T> point, centre;
  T claim, steps;
};

}  // namespace difflmi
