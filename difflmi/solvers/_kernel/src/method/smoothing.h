// Finds the central-path point of a chosen barrier weight.
#pragma once

#include "method/path.h"

namespace difflmi {

// Newton's method for the feasible point with s z = smoothing I, unless the answer is a ray. If
// there is no such point, the optimum stays, with the claim that it is inaccurate.
template <class T>
void smooth(const Problem<T> &problem, const Units<T> &units, const Settings<T> &settings,
            Iterate<T> iterate, Answer<T> &answer) {
  const T mu = settings.smoothing * iterate.tau * iterate.tau, theta = iterate.theta;
  auto error = [&](const Iterate<T> &at) { return max(at.theta / theta, at.off_centre(mu)); };
  const Mask<T> wanted = answer.claim != kInfeasible && answer.claim != kUnbounded;
  Mask<T> running = wanted;
  for (double steps = 0; steps < settings.max_steps && any(running); ++steps) {
    Iterate<T> from = iterate;
    from.retire(!running);
    const Evaluation<T> at(problem, from);
    // Newton's method can raise the barrier weight only a little at a time.
    const Aim<T> aim{min(mu, 4.0 * from.mu()), mask_of<T>(true)};
    const auto [next, length] = Step<T>(problem, units, from, at, aim).take();
    answer.steps += where(running, 1.0, 0.0);
    const Evaluation<T> then(problem, next);
    const Progress<T> progress(problem, units, next, then, then.normalised(next));
    settings.observe(log_line(problem, progress, answer.steps, length));

    const T before = error(iterate), after = error(next);
    const Mask<T> moved = running && length > 0.0 && is_finite(after) &&
                          (after < before || before > settings.tolerance);
    assign_if(moved, iterate, next);
    running = moved && after > settings.target;
  }
  const Point<T> point = Evaluation<T>(problem, iterate).normalised(iterate);
  assign_if(wanted && error(iterate) <= kNear, answer.point, point);
  answer.centre = answer.point;
  const T claim = where(error(iterate) <= settings.tolerance, kOptimal, kInaccurate);
  answer.claim = where(wanted, claim, answer.claim);
}

}  // namespace difflmi
