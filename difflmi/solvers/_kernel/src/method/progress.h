// How far an iterate is from an optimum, and from each kind of certificate. These are cheap bounds
// on what `_conic/verification.py` computes from eigenvalues.
#pragma once

#include "method/iterate.h"

namespace difflmi {

// An exact ray counts unless an optimum is found, and a rough one unless any point comes near.
constexpr double kExactRay = 1e-12, kRoughRay = 1e-8, kNear = 1e-3;

// Relative errors of the iterate as an optimum and as each ray. They are never NaN.
template <class T> struct Distances {
  T optimal, infeasible, unbounded;

  T ray() const { return min(infeasible, unbounded); }
};

template <class T> struct Progress {
  Sides<T> objectives, residuals;
  T gap;
  T error;            // what verification would find, which asks less of a value near zero
  Mask<T> runs_away;  // towards an optimum that is not attained
  T complementarity;  // <s, z> as a relative error
  T harmless_share;   // a residual of this size times ε changes the value by ε at most, relatively
  Mask<T> apart;      // whether the objectives are far from each other
  Distances<T> distances;

  Progress(const Problem<T> &problem, const Units<T> &units, const Iterate<T> &iterate,
           const Evaluation<T> &at, const Point<T> &point) {
    constexpr double kVanishing = 1e-3, kCancelled = 1e-3, kZero = 1e-4, kRunaway = 1e8;
    const Index x = problem.x, y = problem.size - x;
    const T inverse = 1.0 / iterate.tau;
    const Vector<T> curved = problem.curved(point.w);
    const Sides<T> linear{problem.primal_objective(point), problem.dual_objective(point)};
    const T quadratic = 0.5 * dot(curved, point.w);
    const T primal = linear.primal + quadratic, dual = linear.dual - quadratic;
    objectives = {primal, dual};
    const Sides<T> own = units.sizes(problem, point), natural = units.natural(own),
                   top = units.largest;
    // The blocks' residual shrinks by a known factor per step, from the size of the start.
    const T drift = iterate.theta * inverse;
    auto worst = [&](const Vector<T> &residual) {
      const Vector<T> size = residual * units.w;
      return Sides<T>{max(largest(size, x, x + y), drift * top.primal),
                      max(problem.blocks.has_gram ? drift * top.dual : T{}, largest(size, 0, x))};
    };
    const Sides<T> errors = worst(inverse * at.residual);
    residuals = {errors.primal / natural.primal, errors.dual / natural.dual};

    const T pairing = iterate.complementarity();
    const T effect = abs(dot(x, iterate.w.data(), at.residual.data())) +
                     abs(dot(y, iterate.w.data() + x, at.residual.data() + x));
    const T data = natural.primal * natural.dual,
            terms = objective_terms(problem, point) + 2.0 * quadratic;
    const T size = max(abs(primal), abs(dual));
    const T value = min(size, max(abs(primal + problem.offset), abs(dual + problem.offset)));
    const T scale =
        max(value, min(kCancelled * min(terms, double(problem.blocks.degree) * data), 1.0));
    // A value that looks like zero may only be small in these units, so the square root drives the
    // gap much further than verification asks. With no objective there is no value to refine.
    auto relative = [&](T width, T unit) {
      const T absolute = width / (kVanishing * data);
      return min(width / unit, where(problem.has_objective(), sqrt(absolute), absolute));
    };
    const T width = (pairing + abs(dot(at.slack, at.z) - pairing) + effect) * inverse * inverse;
    gap = relative(width, scale);
    error = max(max(residuals.primal, residuals.dual), width / max(scale, min(kZero * data, 1.0)));
    runs_away = own.primal > kRunaway * natural.primal || own.dual > kRunaway * natural.dual;
    complementarity = relative(pairing * inverse * inverse, max(size, kCancelled * terms));
    harmless_share =
        min(1.0, scale / (own.primal * units.typical.dual + own.dual * units.typical.primal));
    const T optimal = max(max(residuals.primal, residuals.dual), gap);

    // A ray makes its progress by the linear terms, and one that is unbounded meets no curvature.
    const Sides<T> rays = worst(inverse * at.residual + problem.q + curved);
    const T bend = largest(curved * units.w) * top.primal;
    // A large optimum also looks like a ray, but there the two objectives come to agree.
    apart = dual - primal > 0.1 * max(abs(primal), abs(dual));
    auto as_ray = [&](T miss) {
      return where(miss > 0.0 && (apart || miss <= kExactRay), miss, kInf);
    };
    distances = {where(optimal >= 0.0, optimal, kInf), as_ray(rays.dual * top.primal / linear.dual),
                 as_ray(((rays.primal + top.primal) * top.dual + bend) / -linear.primal)};
  }

 private:
  static T objective_terms(const Problem<T> &problem, const Point<T> &point) {
    T terms{};
    for (Index k = 0; k < problem.size; ++k) terms += abs(problem.q[k] * point.w[k]);
    for (Index i = 0; i < point.z.size(); ++i) terms += abs(problem.h[i] * point.z[i]);
    return terms;
  }
};

}  // namespace difflmi
