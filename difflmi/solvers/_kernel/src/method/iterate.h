// A point of the homogeneous embedding, held through its Nesterov-Todd scaling.
//
//     s = τ h + F(w),    Fᵀ(z) + K w = τ q,    κ = -qᵀw - <h, z> - xᵀP x / τ,
//
// with s, z, τ, κ ⪰ 0. An optimum is (w, z) / τ. If τ → 0 instead, (w, z) is a ray that proves
// there is none.
#pragma once

#include "algebra/cholesky.h"
#include "algebra/eigen.h"
#include "units/units.h"

namespace difflmi {

// With the scaling T of a block, T s Tᵀ = T⁻ᵀ z T⁻¹ = diag(lam).
template <class T> struct Iterate {
  Vector<T> w, scaling, lam;
  T tau, kappa;
  T theta;  // the share of the initial residual that is left

  T complementarity() const { return dot(lam, lam); }
  T mu() const { return complementarity() / double(lam.size()); }

  // The relative distance from s z = μ I.
  T off_centre(T centre) const {
    const T inverse = 1.0 / centre;
    T worst{};
    for (T value : lam) worst = max(worst, abs(value * value * inverse - 1.0));
    return worst;
  }

  // Turns finished lanes into NaN, which no loop waits for and no record accepts.
  void retire(Mask<T> finished) {
    if (!any(finished)) return;
    for (T &entry : scaling) entry = where(finished, kNaN, entry);
    tau = where(finished, kNaN, tau);
  }
};

template <class T> void assign_if(Mask<T> mask, Iterate<T> &to, const Iterate<T> &from) {
  assign_if(mask, to.w, from.w);
  assign_if(mask, to.scaling, from.scaling);
  assign_if(mask, to.lam, from.lam);
  to.tau = where(mask, from.tau, to.tau);
  to.kappa = where(mask, from.kappa, to.kappa);
  to.theta = where(mask, from.theta, to.theta);
}

// A Newton direction, with s and z scaled as in the iterate.
template <class T> struct Direction {
  Vector<T> w, s, z;
  T tau, kappa;
};

// Steps along a direction that would remove the share `reduction` of the residual.
template <class T>
Iterate<T> advance(const Blocks &blocks, const Iterate<T> &from, const Direction<T> &direction,
                   T length, T reduction) {
  Iterate<T> to{from.w,
                Vector<T>(blocks.entries, Unset{}),
                Vector<T>(blocks.degree, Unset{}),
                from.tau + length * direction.tau,
                from.kappa + length * direction.kappa,
                from.theta * (1.0 - length * reduction)};
  to.w.add(length, direction.w);
  Vector<T> s = length * direction.s, z = length * direction.z;
  for (Vector<T> *M : {&s, &z}) blocks.add_diagonal(*M, [&](Index r) { return from.lam[r]; });

  blocks.for_each(20, [&](const Block &block) {
    T *lam = to.lam.data() + block.row;
    if (Index i = block.entry; block.n == 1) {
      *lam = sqrt(s[i] * z[i]);
      to.scaling[i] = from.scaling[i] * sqrt(z[i] / *lam);
      return;
    }
    // With z = RᵀR and R s Rᵀ = V diag(lam²) Vᵀ, the scaling changes by diag(lam)^(-1/2) VᵀR.
    const Registers<T> factor(block.n, block.n), product(block.n, block.n);
    const View<T> R = factor.entries();
    copy(block.of(z), R);
    cholesky(R);
    clear_lower(R);
    set_symmetric(R * block.of(s), R.t(), product.entries());
    diagonalise(product, lam, factor);
    for (Index i = 0; i < block.n; ++i) {
      lam[i] = sqrt(lam[i]);
      const T weight = 1.0 / sqrt(lam[i]);
      for (Index j = 0; j < factor.width; ++j) factor[i][j] *= weight;
    }
    set_product(1.0, R, block.of(from.scaling), block.of(to.scaling));
  });
  return to;
}

// Multiples of the identity in equilibrated units, as large as the largest constants.
template <class T> Iterate<T> cold_start(const Problem<T> &problem, const Units<T> &units) {
  const auto [primal, dual] = units.largest;
  const T ratio = sqrt(sqrt(dual / primal)), one = all_of<T>(1.0);
  Vector<T> d = units.d;
  for (const Block &block : problem.blocks)
    for (Index i = 0; i < block.n; ++i) d[block.row + i] *= block.is_gram ? 1.0 / ratio : ratio;
  return {Vector<T>(problem.size),
          problem.blocks.diagonal(d),
          Vector<T>(d.size(), sqrt(primal * dual)),
          one,
          primal * dual,
          one};
}

// The cold start, or a point near the warm start if there is a usable one.
template <class T> Iterate<T> initial_iterate(const Problem<T> &problem, const Units<T> &units) {
  // A solution lies on the boundary, where steps jam. Mixing in the cold start moves it inside.
  constexpr double kColdShare = 1e-2;
  Iterate<T> start = cold_start(problem, units);
  if (!problem.warm_start) return start;
  const auto &[point, slack, usable] = *problem.warm_start;
  const Blocks &blocks = problem.blocks;
  const T keep = all_of<T>(1 - kColdShare);
  Vector<T> d(blocks.degree);
  for (const Block &block : blocks)
    for (Index i = 0; i < block.n; ++i) d[block.row + i] = start.scaling[block.diagonal(i)];
  const Vector<T> scale = blocks.outer(d), lam = blocks.diagonal(start.lam);
  const Vector<T> inverse = tabulate(scale.size(), [&](Index i) { return 1.0 / scale[i]; });
  const Direction<T> towards{point.w, slack * scale - lam, point.z * inverse - lam, T{}, T{}};
  Iterate<T> warm = advance(blocks, start, towards, keep, T{});
  const Vector<T> residual = (problem.slack(warm.w, all_of<T>(1.0)) - keep * slack) * scale;
  warm.kappa = warm.mu();
  warm.theta = max(kColdShare, largest(residual) / start.lam[0]);
  assign_if(usable && is_finite(warm.kappa), start, warm);
  return start;
}

// What both the stopping test and the step need.
template <class T> struct Evaluation {
  Vector<T> z, slack;
  Vector<T> image, residual;  // Fᵀ(z), and Fᵀ(z) + K w - τ q

  Evaluation(const Problem<T> &problem, const Iterate<T> &iterate)
      : z(problem.blocks.entries, Unset{}), slack(problem.slack(iterate.w, iterate.tau)) {
    for (const Block &block : problem.blocks) {
      const View<T> S = block.of(iterate.scaling);
      if (block.n == 1) {
        z[block.entry] = S(0, 0) * iterate.lam[block.row] * S(0, 0);
        continue;
      }
      Matrix<T> weighted(block.n, block.n);
      for (Index i = 0; i < block.n; ++i)
        add_scaled(block.n, iterate.lam[block.row + i], S.row(i), weighted.row(i));
      set_symmetric(S.t(), weighted, block.of(z));
    }
    residual = image = problem.F.adjoint(z);
    problem.add_coupled(iterate.w, residual);
    residual.add(-iterate.tau, problem.q);
  }

  // The iterate as a point of the original problem.
  Point<T> normalised(const Iterate<T> &iterate) const {
    return {1.0 / iterate.tau * iterate.w, 1.0 / iterate.tau * z};
  }
};

}  // namespace difflmi
