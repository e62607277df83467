// Follows the central path to an optimum or to a certificate.
#pragma once

#include "method/centring.h"
#include "method/progress.h"
#include "method/settings.h"
#include "method/step.h"

namespace difflmi {

template <class T>
LogLine log_line(const Problem<T> &problem, const Progress<T> &progress, T steps, T length) {
  return {lane(steps, 0),
          lane(progress.objectives.primal + problem.offset, 0),
          lane(progress.objectives.dual + problem.offset, 0),
          lane(progress.residuals.primal, 0),
          lane(progress.residuals.dual, 0),
          lane(progress.gap, 0),
          lane(length, 0)};
}

// It keeps its best point and its best ray, since late steps can lose accuracy.
template <class T> class Path {
 public:
  Path(const Problem<T> &problem, const Units<T> &units, const Settings<T> &settings)
      : coarse(initial_iterate(problem, units)), problem_(problem), units_(units),
        settings_(settings), iterate_(coarse), best_{coarse.w, Vector<T>(problem.blocks.entries)},
        ray_(best_), first_(best_),
        centring_(problem, units, settings.centring, settings.returns_centre, best_) {}

  Answer<T> follow() {
    while (any(running_)) take_step();
    return conclude();
  }

  // The least relative error that a point had. With no objective, any feasible one has none.
  T miss() const {
    return where(feasible_ && !problem_.has_objective(), 0.0, min(least_error_, records_.optimal));
  }

  // If there is smoothing, the last iterate whose μ was above it.
  Iterate<T> coarse;

 private:
  // Steps without progress before giving up: with an acceptable point in hand, and without.
  static constexpr double kShortPatience = 2, kLongPatience = 10;
  // How far to shrink the initial residual before trusting a ray, and before losing patience.
  static constexpr double kRayTheta = 1e-20, kLeastTheta = 1e-30;
  // No optimum looks this much like a ray, and a few more steps along it would overflow.
  static constexpr double kCertainRay = 1e-40;
  // Centring that never settles, and makes the point this much larger, has no centre to find.
  static constexpr double kGrowth = 30;

  void take_step() {
    const Evaluation<T> at(problem_, iterate_);
    const Point<T> point = at.normalised(iterate_);
    const Progress<T> progress(problem_, units_, iterate_, at, point);
    settings_.observe(log_line(problem_, progress, steps_, length_));
    const Distances<T> &now = progress.distances;
    const T mu = iterate_.mu();
    if (settings_.smoothed)
      assign_if(mu >= settings_.smoothing * iterate_.tau * iterate_.tau, coarse, iterate_);

    const T residual = max(progress.residuals.primal, progress.residuals.dual);
    centring_.update(running_, point, iterate_, residual, now.optimal <= records_.optimal);
    const T floor = where(centring_.over, 0.0, mu * settings_.centring / progress.complementarity);
    const Mask<T> centring =
        running_ && !centring_.over && (centring_.steps > 0.0 || mu <= 3.0 * floor);
    centring_.steps += where(centring, 1.0, 0.0);

    const Mask<T> passes = progress.error <= settings_.tolerance / 2;
    least_error_ = where(progress.error < least_error_, progress.error, least_error_);
    assign_if(!feasible_, first_, point);
    feasible_ = feasible_ || residual <= settings_.tolerance / 2;
    const Mask<T> gained = keep_records(now, passes, point) || centring;
    idle_ = where(gained, 0.0, idle_ + 1.0);
    const T patience =
        where(records_.optimal <= settings_.tolerance / 2, kShortPatience, kLongPatience);
    const Mask<T> done =
        !is_finite(now.optimal) || (now.optimal <= settings_.target && !centring) ||
        (records_.ray() <= kExactRay && progress.apart && iterate_.theta <= kRayTheta) ||
        records_.ray() <= kCertainRay ||
        (passes && progress.runs_away && now.optimal > settings_.tolerance) || idle_ >= patience ||
        steps_ >= settings_.max_steps;
    running_ = running_ && !done;
    if (!any(running_)) return;

    iterate_.retire(!running_);
    // After the stop, refining a large system far beyond the target would take most of the time.
    const T least_error = where(centring_.over && mask_of<T>(!problem_.dense),
                                0.03 * settings_.target * progress.harmless_share, 0.0);
    const Aim<T> aim{floor, centring, least_error};
    std::tie(iterate_, length_) = Step<T>(problem_, units_, iterate_, at, aim).take();
    steps_ += where(running_, 1.0, 0.0);
    // A centring step that cannot move ends the centring, and not the solve.
    centring_.over = centring_.over || (centring && length_ < 0.1);
    running_ = running_ && (length_ > 0.0 || centring);
    iterate_.retire(!running_);
  }

  // Returns whether the last step made progress.
  Mask<T> keep_records(const Distances<T> &now, Mask<T> passes, const Point<T> &point) {
    const Mask<T> nearer = now.optimal < records_.optimal;
    assign_if((passes && nearer) || (!secured_ && (passes || nearer)), best_, point);
    secured_ = secured_ || passes;
    assign_if(now.ray() < records_.ray(), ray_, point);
    Mask<T> gained{};
    for (T Distances<T>::*kind :
         {&Distances<T>::optimal, &Distances<T>::infeasible, &Distances<T>::unbounded}) {
      gained = gained || now.*kind < 0.8 * records_.*kind;
      records_.*kind = min(now.*kind, records_.*kind);
    }
    // On the way to a large optimum the errors stand still for long, and only θ shows progress.
    return gained || (records_.optimal > kNear && iterate_.theta > kLeastTheta);
  }

  Answer<T> conclude() const {
    const Mask<T> unsolved = records_.optimal > settings_.tolerance && !secured_;
    const Mask<T> rough = records_.ray() <= kRoughRay && records_.optimal > kNear;
    const Mask<T> is_ray = unsolved && (rough || records_.ray() <= kExactRay);
    const T kind = where(records_.infeasible <= records_.unbounded, kInfeasible, kUnbounded);
    const T other = where(unsolved && steps_ >= settings_.max_steps, kMaxSteps, kOptimal);
    Answer<T> answer{best_, {}, where(is_ray, kind, other), steps_};
    assign_if(is_ray, answer.point, ray_);
    answer.centre = answer.point;
    assign_if(!is_ray && centring_.is_wanted(answer.point), answer.centre, centring_.point);
    // With no objective, centring in an unbounded set only doubles the point step after step.
    const T modest = max(units_.sizes(problem_, first_).primal, units_.largest.primal);
    const Mask<T> ran_off = feasible_ && !is_ray && !problem_.has_objective() &&
                            !centring_.settled &&
                            units_.sizes(problem_, best_).primal > kGrowth * modest;
    for (Point<T> *own : {&answer.point, &answer.centre}) assign_if(ran_off, *own, first_);
    return answer;
  }

  const Problem<T> &problem_;
  const Units<T> &units_;
  const Settings<T> &settings_;
  Iterate<T> iterate_;
  Point<T> best_, ray_;
  Point<T> first_;  // the first feasible point
  Centring<T> centring_;
  Distances<T> records_{all_of<T>(kInf), all_of<T>(kInf), all_of<T>(kInf)};
  T steps_{}, idle_{}, length_{}, least_error_ = all_of<T>(kInf);
  Mask<T> secured_{};  // whether the best point would pass verification
  Mask<T> feasible_{};
  Mask<T> running_ = mask_of<T>(true);
};

}  // namespace difflmi
