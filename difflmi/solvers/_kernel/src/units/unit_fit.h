// Recovers the physical units of a dense problem, as `_conic/unit_fit.py` explains: by least
// squares on the logarithms of its entries, and only where that explains every one of them.
#pragma once

#include "operators/problem.h"

namespace difflmi {

// log |x| to within 0.001, from the bits of x.
template <class T> T rough_log(T x) {
  T exponent{}, f{};
  for (Index l = 0; l < kLanes<T>; ++l) {
    const double value = lane(x, l);
    std::uint64_t bits;
    std::memcpy(&bits, &value, sizeof bits);
    set_lane(exponent, l, int(bits >> 52 & 2047) - 1023);
    set_lane(f, l, int(bits >> 32 & 0xfffff) * 0x1p-20);
  }
  return (exponent + f + f * (1.0 - f) * (0.4229 - 0.1563 * f)) * 0.6931471805599453;
}

// The unknowns are the logarithms of the units: of w, of the primal and the dual constants, and
// then of the blocks' rows. Each nonzero entry is one equation, in two or three of them.
template <class T> class UnitFit {
 public:
  explicit UnitFit(const Problem<T> &problem)
      : problem_(problem), head_(problem.size + 2), size_(head_ + problem.blocks.degree),
        corner_(head_, head_), side_(problem.blocks.degree, head_), pairs_(problem.blocks.entries),
        right_(size_), counts_(size_) {
    form_normal_equations();
  }

  // The units of w and of the rows, or ones.
  std::pair<Vector<T>, Vector<T>> units() const {
    constexpr double kSpread = 9.21;  // log(1e4)
    const Vector<T> fit = solve();
    T spread{};
    auto note = [&](T value, double weight, T shift) {
      spread = max(spread, where(value != 0.0, weight * abs(rough_log(value) + shift), 0.0));
    };
    for_each_entry(
        [&](Index k, Index l, T value, double weight) { note(value, weight, fit[k] + fit[l]); },
        [&](const Block &block, Index i, Index j, Index k, T value) {
          note(value, 1.0, fit[k] + fit[head_ + block.row + i] + fit[head_ + block.row + j]);
        });
    auto unit = [&](Index i) { return exp(where(spread < kSpread, fit[i], 0.0)); };
    return {tabulate(problem_.size, unit),
            tabulate(size_ - head_, [&](Index r) { return unit(head_ + r); })};
  }

 private:
  // Calls plain(k, l, value, weight) for q and A, and in_block(block, i, j, k, value) for the rest.
  template <class Plain, class InBlock> void for_each_entry(Plain plain, InBlock in_block) const {
    // The objective's weights are a choice and not a unit, so they only break ties.
    constexpr double kObjectiveWeight = 0.3;
    const Index x = problem_.x, primal = problem_.size, dual = primal + 1;
    for (Index k = 0; k < x; ++k) plain(k, dual, problem_.q[k], kObjectiveWeight);
    for (Index l = x; l < problem_.size; ++l) {
      plain(l, primal, problem_.q[l], 1.0);
      for (Index k = 0; k < x; ++k) plain(k, l, problem_.A(l - x, k), 1.0);
    }
    for (const Block &block : problem_.blocks)
      for (Index i = 0; i < block.n; ++i)
        for (Index j = i; j < block.n; ++j)
          in_block(block, i, j, primal, block.of(problem_.h)(i, j));
    for (const Dense<T> &part : problem_.F.dense) part.for_each_coefficient(in_block);
  }

  void form_normal_equations() {
    auto count = [&](T value, T weight, std::initializer_list<Index> unknowns) {
      const T weighted = weight * rough_log(value);
      for (Index i : unknowns) right_[i] -= weighted, counts_[i] += weight;
    };
    for_each_entry(
        [&](Index k, Index l, T value, double root) {
          const T weight = where(value != 0.0, root * root, 0.0);
          count(value, weight, {k, l});
          for (Index a : {k, l})
            for (Index b : {k, l}) corner_(a, b) += weight;
        },
        [&](const Block &block, Index i, Index j, Index k, T value) {
          if (!any(value != 0.0)) return;
          const T weight = where(value != 0.0, i == j ? 1.0 : 2.0, 0.0);
          count(value, weight, {k, head_ + block.row + i, head_ + block.row + j});
          corner_(k, k) += weight;
          for (Index a : {i, j}) {
            side_(block.row + a, k) += weight;
            for (Index b : {i, j}) block.of(pairs_)(a, b) += weight;
          }
        });
  }

  Vector<T> times(const Vector<T> &v) const {
    const T one = all_of<T>(1.0), *rows = v.data() + head_;
    Vector<T> result(size_);
    add_image(one, corner_, v.data(), result.data());
    add_transposed_image(one, side_, rows, result.data());
    add_image(one, side_, v.data(), result.data() + head_);
    for (const Block &block : problem_.blocks)
      add_image(one, block.of(pairs_), rows + block.row, result.data() + head_ + block.row);
    return result;
  }

  // Preconditioned conjugate gradients. Units need only be right to within a small factor.
  Vector<T> solve() const {
    constexpr int kSteps = 40;
    constexpr double kResidual = 0.3;
    const Vector<T> scale =
        tabulate(size_, [&](Index i) { return 1.0 / positive_or_one(counts_[i]); });
    Vector<T> fit(size_), residual = right_, direction = scale * residual;
    T energy = dot(residual, direction);
    for (int step = 0; step < kSteps; ++step) {
      const Mask<T> going = dot(residual, residual) > kResidual * kResidual;
      if (!any(going)) break;
      const Vector<T> image = times(direction);
      const T length = where(going, energy / dot(direction, image), 0.0);
      fit.add(length, direction);
      residual.add(-length, image);
      Vector<T> next = scale * residual;
      const T previous = std::exchange(energy, dot(residual, next));
      next.add(where(going, energy / previous, 0.0), direction);
      direction = std::move(next);
    }
    return fit;
  }

  const Problem<T> &problem_;
  const Index head_, size_;
  // The normal matrix is [[corner, sideᵀ], [side, pairs]], where `pairs` is block diagonal.
  Matrix<T> corner_, side_;
  Vector<T> pairs_, right_, counts_;
};

}  // namespace difflmi
