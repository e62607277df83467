// A long step that stays inside the cones.
#pragma once

#include "method/iterate.h"

namespace difflmi {

// A change of s or z relative to the iterate, in tridiagonal form. Whether a step stays inside then
// takes one pass over the rows.
template <class T> class RelativeChange {
 public:
  RelativeChange(const Blocks &blocks, const Vector<T> &weights, const Vector<T> &change)
      : blocks_(blocks), diagonal_(blocks.degree, Unset{}), squares_(blocks.degree) {
    blocks.for_each(5, [&](const Block &block) {
      const T *weight = weights.data() + block.row;
      if (block.n == 1) {
        diagonal_[block.row] = change[block.entry] * *weight * *weight;
        return;
      }
      const Registers<T> M(block.n, block.n);
      for (Index i = 0; i < block.n; ++i) {
        T *to = M.entries().row(i), *from = block.of(change).row(i);
        for (Index j = 0; j < block.n; ++j) to[j] = from[j] * (weight[i] * weight[j]);
      }
      tridiagonalise(M, diagonal_.data() + block.row, squares_.data() + block.row);
    });
    squares_ = squares_ * squares_;
  }

  // Whether shift I + sign times the change is positive definite.
  Mask<T> is_above(T shift, double sign) const {
    T least = all_of<T>(kInf);
    for (const Block &block : blocks_) {
      T pivot = shift + sign * diagonal_[block.row];
      for (Index r = block.row + 1; r < block.row + block.n; ++r) {
        least = min(pivot, least);
        pivot = shift + sign * diagonal_[r] - squares_[r] / pivot;
      }
      least = min(where(pivot > 0.0, pivot, 0.0), least);
    }
    return least > 0.0;
  }

 private:
  const Blocks &blocks_;
  Vector<T> diagonal_, squares_;
};

// The length, or zero. If `affine`, the changes of s and z add up to -diag(lam).
//
// It is found by bisection on the logarithm of length / (1 - length), since both the length and
// its distance from 1 matter in relative terms.
template <class T>
T step_length(const Blocks &blocks, const Iterate<T> &iterate, const Direction<T> &direction,
              Mask<T> centring, bool affine, int bisections) {
  constexpr double kOdds = 8103.0;  // e⁹
  const Vector<T> weights =
      tabulate(blocks.degree, [&](Index r) { return 1.0 / sqrt(iterate.lam[r]); });
  std::optional<RelativeChange<T>> s, z;
  in_parallel(affine ? 1 : 2, 10 * blocks.cubes, [&](Index i) {
    (i ? s : z).emplace(blocks, weights, i ? direction.s : direction.z);
  });

  auto inside = [&](T length) {
    // Short steps keep further from the boundary, which restores centrality.
    const T shift = where(centring, 0.8, 0.9 + 0.0999 * length) / length;
    return z->is_above(shift, 1.0) &&
           (s ? s->is_above(shift, 1.0) : z->is_above(shift - 1.0, -1.0)) &&
           shift * iterate.tau + direction.tau > 0.0 &&
           shift * iterate.kappa + direction.kappa > 0.0;
  };
  T odds = all_of<T>(1 / kOdds);
  double factor = kOdds;
  for (int i = 0; i < bisections; ++i, factor = std::sqrt(factor)) {
    const T trial = odds * factor;
    odds = where(inside(trial / (1.0 + trial)), trial, odds);
  }
  // Centring converges quadratically only with whole steps, for which it leaves room.
  const T length = where(centring && odds > kOdds / 3.1, 1.0, odds / (1.0 + odds));
  return where(odds > 1 / kOdds, length, 0.0);
}

}  // namespace difflmi
