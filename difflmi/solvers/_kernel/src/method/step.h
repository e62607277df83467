// One Newton step: Mehrotra's predictor and corrector, or a step towards the central path.
//
// The change of w is written as v + w dτ/τ. That replaces the constant h, which the scaling blows
// up near the boundary, by the small scaled slack, and keeps dτ free of cancellation.
#pragma once

#include "method/newton.h"
#include "method/step_length.h"

namespace difflmi {

// The least μ to aim at. If `centring`, keep τ and aim at the feasible point with s z = μ I.
template <class T> struct Aim {
  T mu;
  Mask<T> centring;
  T least_error{};  // no direction needs to be more accurate
};

template <class T> class Step {
 public:
  Step(const Problem<T> &problem, const Units<T> &units, const Iterate<T> &iterate,
       const Evaluation<T> &at, Aim<T> aim)
      : blocks_(problem.blocks), iterate_(iterate), at_(at), aim_(aim),
        system_(problem, units, iterate.scaling),
        mu_((iterate.complementarity() + iterate.tau * iterate.kappa) / double(blocks_.degree + 1)),
        unit_(units.largest.primal * units.largest.dual), lam_(blocks_.diagonal(iterate.lam)),
        slack_(blocks_.congruence(iterate.scaling, at.slack)), cost_(at.image - at.residual) {
    response_ = {Vector<T>(problem.size), Vector<T>(blocks_.entries)};
    if (any(!aim.centring && is_finite(mu_)))
      response_ = system_.solve(-slack_, cost_, accuracy(1e-2, 1e9));
    curvature_ = iterate.kappa * iterate.tau - effect(response_);
  }

  // The next iterate and the length of the step to it.
  std::pair<Iterate<T>, T> take() const {
    const Mask<T> centring = aim_.centring;
    const Direction<T> predictor = direction(T{}, nullptr, T{}, accuracy(1e-1, 1e-1));
    const T reach = step_length(blocks_, iterate_, predictor, centring, !any(centring), 8);

    const T sigma = max((1.0 - reach) * (1.0 - reach) * (1.0 - reach), aim_.mu / mu_);
    // The second-order term misleads when the predictor could hardly move.
    const T weight = where(centring, reach * reach, min(1.0, 10.0 * reach));
    Direction<T> corrector = direction(sigma, &predictor, weight, accuracy(1e-2, 1e-4));
    T length = step_length(blocks_, iterate_, corrector, centring, false, 10);

    // Far from the centre the second-order term can jam a step that was good without it.
    const Mask<T> jammed = centring && length < reach;
    assign_if(jammed, corrector.w, predictor.w);
    assign_if(jammed, corrector.s, predictor.s);
    assign_if(jammed, corrector.z, predictor.z);
    length = where(jammed, reach, length);
    return {advance(blocks_, iterate_, corrector, length, reduction(sigma)), length};
  }

 private:
  // The error allowed in a direction, from its shares of μ in the two kinds of step.
  T accuracy(double usual, double centring) const {
    return max(max(1e-15, aim_.least_error), where(aim_.centring, centring, usual) * mu_ / unit_);
  }

  T reduction(T sigma) const { return where(aim_.centring, 1.0, 1.0 - sigma); }
  T effect(const Point<T> &change) const { return dot(cost_, change.w) + dot(slack_, change.z); }

  // The Newton direction towards σ μ, less `weight` times the predictor's second-order term.
  Direction<T> direction(T sigma, const Direction<T> *predictor, T weight, T tolerance) const {
    const T tau = iterate_.tau, kappa = iterate_.kappa, share = reduction(sigma);
    const T goal = where(aim_.centring, aim_.mu, sigma * mu_);
    Vector<T> target = predictor ? second_order(*predictor, -weight) : Vector<T>(blocks_.entries);
    blocks_.add_diagonal(target, [&](Index r) { return goal / iterate_.lam[r] - iterate_.lam[r]; });
    T target_tau = goal - tau * kappa;
    if (predictor) target_tau -= weight * predictor->tau * predictor->kappa;

    Vector<T> right =
        tabulate(target.size(), [&](Index i) { return target[i] - share * (slack_[i] - lam_[i]); });
    Point<T> change = system_.solve(std::move(right), -share * at_.residual, tolerance);
    const T push = share * (dot(lam_, slack_) + tau * kappa) + target_tau + effect(change);
    const T rate = where(aim_.centring, 0.0, push / curvature_);
    change.w.add(rate, response_.w + iterate_.w);
    change.z.add(rate, response_.z);
    Vector<T> s = target - change.z;
    return {std::move(change.w), std::move(s), std::move(change.z), rate * tau,
            where(aim_.centring, 0.0, target_tau / tau - rate * kappa)};
  }

  // What the product of the predictor's ds and dz takes from the corrector's ds + dz.
  Vector<T> second_order(const Direction<T> &predictor, T weight) const {
    Vector<T> terms(blocks_.entries, Unset{});
    for (const Block &block : blocks_) {
      const View<T> M = block.of(terms);
      const T *lam = iterate_.lam.data() + block.row;
      if (block.n == 1) {
        M(0, 0) = predictor.s[block.entry] * predictor.z[block.entry];
      } else {
        set_product(1.0, block.of(predictor.s), block.of(predictor.z), M);
      }
      for (Index i = 0; i < block.n; ++i)
        for (Index j = i; j < block.n; ++j)
          M(j, i) = M(i, j) = weight * (M(i, j) + M(j, i)) / (lam[i] + lam[j]);
    }
    return terms;
  }

  const Blocks &blocks_;
  const Iterate<T> &iterate_;
  const Evaluation<T> &at_;
  const Aim<T> aim_;
  const NewtonSystem<T> system_;
  const T mu_, unit_;
  const Vector<T> lam_, slack_, cost_;  // the first two are scaled blocks
  Point<T> response_;                   // of v and z to dτ / τ
  T curvature_;
};

}  // namespace difflmi
