// The stop on the way at which the method centres itself exactly. From there one step lands on the
// analytic centre of the optimal set with an error of order μ. `_interior_point/centring.py` tells
// why, and explains the constants.
#pragma once

#include "method/iterate.h"

namespace difflmi {

template <class T> class Centring {
 public:
  // `gap` is the relative gap of the stop. A centre that is `returned` must stand still.
  Centring(const Problem<T> &problem, const Units<T> &units, T gap, bool returned, Point<T> origin)
      : point(std::move(origin)), problem_(problem), units_(units), gap_(gap), returned_(returned) {
  }

  // Takes note of where the last step led, in the lanes that are still running.
  void update(Mask<T> running, const Point<T> &now, const Iterate<T> &iterate, T residual,
              Mask<T> is_best) {
    if (!returned_) {
      // Move on to the first point after the stop, unless x needs the centre's own derivative.
      const Mask<T> first = running && is_best && over && !many_x_ && !landed_;
      assign_if(first, point, now);
      landed_ = landed_ || first;
    }
    const Mask<T> open = running && !over;
    if (any(open && steps > 0.0)) judge(open && steps > 0.0, now, iterate, residual);
    const T allowed = max(kJump * std::exchange(residual_, residual), kHarmful);
    over = over || (open && steps > 0.0 && iterate.theta != 0.0 && residual > allowed);
    reached_ = reached_ || (open && iterate.theta == 0.0);
    assign_if(open, point, now);
  }

  // Whether `point` is a better place than the optimum to differentiate at.
  Mask<T> is_wanted(const Point<T> &optimum) const {
    if (!returned_) return reached_ && (many_x_ || landed_);
    return reached_ && (many_optima_ || distance(optimum).x > kDrift * gap_);
  }

  Point<T> point;
  T steps{};  // taken at the stop
  Mask<T> over{}, settled{};

 private:
  static constexpr double kSettled = 2e-5, kExact = 3e-7, kCentred = 1e-5, kNearlyCentred = 1e-3;
  static constexpr double kSteps = 11, kFeasibleSteps = 5, kDrift = 30, kJump = 3, kHarmful = 1e-10;

  // The relative change of x, and the larger of those of the primal and the dual part.
  struct Change {
    T x, whole;
  };

  Change distance(const Point<T> &now) const {
    const Point<T> change{now.w - point.w, now.z - point.z};
    auto of_x = [&](const Point<T> &p) {
      return largest(tabulate(problem_.x, [&](Index k) { return p.w[k] / units_.w[k]; }));
    };
    const Sides<T> moved = units_.sizes(problem_, change), size = units_.sizes(problem_, now);
    const Sides<T> &floor = units_.typical;
    return {of_x(change) / max(of_x(now), floor.primal),
            max(moved.primal / max(size.primal, floor.primal),
                moved.dual / max(size.dual, floor.dual))};
  }

  void judge(Mask<T> open, const Point<T> &now, const Iterate<T> &iterate, T residual) {
    const Change change = distance(now);
    // Centring moves a unique optimum by about √μ. A longer move shows a set of them.
    const T far = 4.0 * sqrt(gap_), off_centre = iterate.off_centre(iterate.mu());
    many_optima_ = many_optima_ || (open && change.whole > far);
    many_x_ = many_x_ || (open && change.x > far);
    Mask<T> still =
        change.whole <= where(many_optima_, kSettled, problem_.dense ? kExact : kSettled);
    if (!returned_) {
      still = still || (!many_optima_ && off_centre <= kCentred);
    } else if (problem_.dense) {
      still = still && off_centre <= kCentred;
    }
    if (!problem_.dense)
      still =
          still || (many_optima_ && !many_x_ && change.x <= kExact && off_centre <= kNearlyCentred);
    // A whole step proves that the central path exists, and convergence is then quadratic.
    const T most = kSteps + where(iterate.theta == 0.0, kFeasibleSteps, 0.0);
    over = over || (open && (still || steps >= most));
    // After two whole steps, a residual and a move that do not shrink are the work of rounding.
    const Mask<T> drifts = change.whole > 0.5 * std::exchange(moved_, change.whole);
    if (!problem_.dense && !returned_)
      over = over || (open && reached_ && many_x_ && drifts && residual > kHarmful);
    settled = settled || (open && still);
    reached_ = reached_ || settled;
  }

  const Problem<T> &problem_;
  const Units<T> &units_;
  const T gap_;
  const bool returned_;
  T residual_{}, moved_{};
  // Whether there is a set of optima in any part of the point, and in x itself.
  Mask<T> many_optima_{}, many_x_{};
  Mask<T> reached_{}, landed_{};  // the latter if `point` is already the step after the centre
};

}  // namespace difflmi
