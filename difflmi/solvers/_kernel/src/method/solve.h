// A whole solve, and a second one on stored coefficients if structure was not accurate enough.
#pragma once

#include <mutex>

#include "method/smoothing.h"
#include "units/equilibration.h"

namespace difflmi {

template <class T> struct Solved {
  Units<T> units;
  Answer<T> answer;
  T miss;  // the answer's relative error, or zero for a certificate
};

template <class T> Solved<T> solve_once(const Problem<T> &problem, const Settings<T> &settings) {
  Units<T> units = equilibrate(problem);
  Path<T> path(problem, units, settings);
  Answer<T> answer = path.follow();
  T miss = path.miss();
  if (settings.smoothed) {
    smooth(problem, units, settings, path.coarse, answer);
    miss = where(answer.claim == kOptimal, 0.0, kInf);
  }
  miss = where(answer.claim == kInfeasible || answer.claim == kUnbounded, 0.0, miss);
  return {std::move(units), std::move(answer), miss};
}

// Stored coefficients allow better units and a better factorisation. The second solve has the steps
// that the first one left.
inline void solve_again(Problem<double> &problem, Settings<double> settings,
                        Solved<double> &first) {
  const double spent = first.answer.steps;
  // Verification finds a larger gap than the iteration does, where rounding has ended its progress.
  if (first.miss <= settings.tolerance / 10 || spent == 0.0 || spent >= settings.max_steps) return;
  // The members of a batch take turns, so that the coefficients are in memory only once.
  static std::mutex turn;
  const std::lock_guard<std::mutex> lock(turn);
  for (const Structured &part : std::exchange(problem.F.structured, std::vector<Structured>()))
    if (auto dense = part.stored(problem.size)) problem.F.dense.push_back(std::move(*dense));
  problem.dense = true;
  settings.max_steps -= spent;
  Solved<double> second = solve_once(problem, settings);
  problem.F.dense.clear();
  const double steps = spent + second.answer.steps;
  if (second.miss < first.miss && second.answer.claim != kMaxSteps) first = std::move(second);
  first.answer.steps = steps;
}

}  // namespace difflmi
