// The linear system behind a step. With G(v) = T F(v) Tᵀ for the scaling T of each block, it reads
//
//     G v + z = p,    Gᵀz + K v = r.
//
// Eliminating z leaves the Schur complement H = GᵀG in (H - K) v = Gᵀp - r.
#pragma once

#include "algebra/cholesky.h"
#include "algebra/lu.h"
#include "algebra/saddle.h"
#include "method/krylov.h"
#include "units/units.h"

namespace difflmi {

template <class T> class NewtonSystem {
 public:
  NewtonSystem(const Problem<T> &problem, const Units<T> &units, const Vector<T> &scaling)
      : problem_(problem), G_(problem.F.congruent(scaling)) {
    const Index size = problem.size;
    Matrix<T> H = G_.schur();
    for (Index i = 0; i < problem.P.rows; ++i)
      add_scaled(problem.x - i, all_of<T>(1.0), problem.P.row(i) + i, H.row(i) + i);
    scale_ = unit_diagonal(units, H);
    for (Index i = 0; i < size; ++i)
      for (Index j = i; j < size; ++j) H.row(i)[j] *= scale_[i] * scale_[j];
    const Vector<T> shift = all_of<T>(kRedundantShift) * units.redundant;
    held_ = tabulate(size, [&](Index k) { return shift[k] / (scale_[k] * scale_[k]); });
    weights_ = tabulate(size, [&](Index k) {
      return units.w[k] / (k < problem.x ? units.typical.dual : units.typical.primal);
    });
    into_factor_ = tabulate(size, [&](Index k) { return scale_[k] / weights_[k]; });

    if (is_exact()) {
      auto rows = [&](const View<T> &G) { G_.write_rows(scale_, G); };
      const Vector<T> least(size, all_of<T>(kRowShift * kRowShift));
      factor_ = gram_factor(std::move(H), shift + least, problem.blocks.packed, rows);
      return;
    }
    for (Index k = 0; k < size; ++k) H(k, k) += shift[k];
    if (!problem.has_equalities()) {
      factor_ = Upper<T>(shifted_cholesky(H, kCholeskyShift));
      return;
    }
    Matrix<T> A(problem.A.rows, problem.x, Unset{});
    for (Index i = 0; i < A.rows; ++i)
      for (Index k = 0; k < A.columns; ++k)
        A(i, k) = problem.A(i, k) * scale_[problem.x + i] * scale_[k];
    if (!problem.dense && !problem.plain_equalities.size())
      saddle_ = Saddle<T>::factor(H, Matrix<T>(A), kCholeskyShift, kEliminated);
    if (!saddle_) lu_ = LU<T>(with_equalities(std::move(H), A));
  }

  // (v, z), refined against the unfactorised system. `tolerance` bounds the residual of the second
  // equation, relative to the problem's constants.
  Point<T> solve(Vector<T> p, const Vector<T> &r, T tolerance) const {
    const Vector<T> right = weights_ * r;
    Point<T> best{Vector<T>(problem_.size), std::move(p)};
    auto correct = [&](const Vector<T> &residual) {
      const Point<T> change = correction(residual);
      best = {best.w + change.w, best.z + change.z};
    };
    correct(image(best) - right);
    const Mask<T> checked = tolerance < kUnchecked;
    if (!is_exact() && !any(checked)) return best;
    Vector<T> residual = image(best) - right;
    if (is_exact()) {
      correct(residual);
      return best;
    }
    const T goal = max(tolerance, kReduction * sqrt(dot(residual, residual)));
    refine(
        best, std::move(residual), where(checked, goal, kInf),
        [&](const Vector<T> &left) { return correction(left); },
        [&](const Point<T> &change) { return image(change); });
    return best;
  }

 private:
  // Added to the unit diagonal, so that a factorisation survives rounding. Refinement removes their
  // effect. The last is added to G, and so its square to H.
  static constexpr double kCholeskyShift = 1e-15, kLUShift = 1e-14, kRowShift = 1e-14;
  // A redundant unknown or equality makes the system singular, so its shift is part of the system.
  static constexpr double kRedundantShift = 1e-11;
  // The largest condition number at which equalities are eliminated without pivoting.
  static constexpr double kEliminated = 1e14;
  // The first solution meets a tolerance this loose, so its residual is not computed.
  static constexpr double kUnchecked = 1e-7;
  // The most that is asked of refinement, relative to the first solution's residual.
  static constexpr double kReduction = 1e-6;

  // Whether the factor comes from G itself. One correction then reaches rounding level.
  bool is_exact() const {
    return problem_.dense && !problem_.has_equalities() && !problem_.is_quadratic();
  }

  // The left side of the second equation, in the units of the problem's constants.
  Vector<T> image(const Point<T> &point) const {
    Vector<T> result = G_.adjoint(point.z);
    problem_.add_coupled(point.w, result);
    return tabulate(result.size(),
                    [&](Index k) { return weights_[k] * (result[k] - held_[k] * point.w[k]); });
  }

  // The change that removes a residual of `image`, as far as the factorisation is right.
  Point<T> correction(const Vector<T> &residual) const {
    Vector<T> v = into_factor_ * residual;
    if (saddle_) {
      saddle_->solve(v.data());
    } else if (problem_.has_equalities()) {
      lu_.solve(v.data());
    } else {
      factor_.solve_gram(v.data());
    }
    v = scale_ * v;
    Vector<T> z = G_.apply(-v);
    return {std::move(v), std::move(z)};
  }

  // A scaling of H - K under which each row's largest entry is about 1.
  Vector<T> unit_diagonal(const Units<T> &units, const View<T> &H) const {
    const Index x = problem_.x, size = problem_.size;
    const T ratio = units.typical.dual / units.typical.primal;
    auto or_resting = [&](T value, Index k) {
      return where(value > 0.0, value, (k < x ? ratio : 1.0 / ratio) / (units.w[k] * units.w[k]));
    };
    Vector<T> diagonal = tabulate(size, [&](Index k) { return H(k, k); });
    // An equality is as stiff as its softest unknown, and an unknown as its stiffest equality.
    const Vector<T> softness =
        tabulate(x, [&](Index k) { return where(H(k, k) > 0.0, 1.0 / H(k, k), 0.0); });
    for (Index i = x; i < size; ++i) {
      const T *row = problem_.A.row(i - x);
      T stiffness{};
      for (Index k = 0; k < x; ++k) stiffness = max(stiffness, row[k] * row[k] * softness[k]);
      diagonal[i] = or_resting(diagonal[i] + stiffness, i);
      const T inverse = 1.0 / diagonal[i];
      for (Index k = 0; k < x; ++k) diagonal[k] = max(diagonal[k], row[k] * row[k] * inverse);
    }
    return tabulate(size, [&](Index k) { return 1.0 / sqrt(or_resting(diagonal[k], k)); });
  }

  // H - K, to be pivoted as a whole, since either diagonal block of H may be singular.
  static Matrix<T> with_equalities(Matrix<T> H, const View<T> &A) {
    mirror(H);
    for (Index k = 0; k < H.rows; ++k) H(k, k) += kLUShift;
    for (Index i = 0, x = A.columns; i < A.rows; ++i)
      for (Index k = 0; k < x; ++k) H(k, x + i) = -(H(x + i, k) = A(i, k));
    return H;
  }

  const Problem<T> &problem_;
  const LinearMap<T> G_;
  Vector<T> scale_, held_, weights_, into_factor_;
  Upper<T> factor_;
  std::optional<Saddle<T>> saddle_;
  LU<T> lu_;
};

}  // namespace difflmi
