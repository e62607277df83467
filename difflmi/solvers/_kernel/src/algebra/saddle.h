// Solves with [[P, -Aᵀ], [A, Q]] by eliminating Q, for positive definite Q and P + AᵀQ⁻¹A.
//
// Each sum of squares adds a diagonal block of its own to Q, so this takes a fraction of the work
// of an LU factorisation. It does not pivot, and is therefore for well-conditioned blocks only.
#pragma once

#include <optional>
#include <vector>

#include "algebra/cholesky.h"

namespace difflmi {

template <class T> class Saddle {
 public:
  // From the upper triangle of diag(P, Q). Nothing, if a block's condition exceeds `limit`.
  static std::optional<Saddle> factor(const View<T> &H, Matrix<T> A, double shift, double limit) {
    const Index x = A.columns;
    Saddle result;
    result.ranges_ = diagonal_blocks(H.block(x, x, A.rows, A.rows));
    const Index count = result.ranges_.size() - 1;
    result.factors_.resize(count);
    Vector<T> conditions(count);
    const double rows = double(A.rows) / double(count);
    in_parallel(count, double(A.rows) * rows * rows, [&](Index i) {
      const Index start = result.ranges_[i], n = result.ranges_[i + 1] - start;
      const View<T> Q = H.block(x + start, x + start, n, n);
      const Upper<T> &own = result.factors_[i] = Upper<T>(shifted_cholesky(Q, shift));
      conditions[i] = where(own.R(n - 1, n - 1) > 0.0, inverse_norm(own.R, Q), kInf);
      solve_lower(own.R.t(), kStored, A.row_range(start, n));
    });
    if (any(largest(conditions) > limit)) return std::nullopt;
    Matrix<T> S(H.block(0, 0, x, x));
    add_product(1.0, A.t(), A, S, kUpper);
    result.reduced_ = Upper<T>(shifted_cholesky(S, shift));
    const View<T> &R = result.reduced_.R;
    if (any(!(R(x - 1, x - 1) > 0.0 && inverse_norm(R, S) <= limit))) return std::nullopt;
    result.coupling_ = std::move(A);
    return result;
  }

  void solve(T *x) const {
    T *y = x + coupling_.columns;
    for (std::size_t i = 0; i < factors_.size(); ++i) factors_[i].solve_transposed(y + ranges_[i]);
    add_transposed_image(all_of<T>(1.0), coupling_, y, x);
    reduced_.solve_gram(x);
    add_image(all_of<T>(-1.0), coupling_, x, y);
    for (std::size_t i = 0; i < factors_.size(); ++i) factors_[i].solve(y + ranges_[i]);
  }

 private:
  // Where each starts, and then the size of Q.
  static std::vector<Index> diagonal_blocks(const View<T> &Q) {
    std::vector<Index> starts;
    for (Index i = 0, reach = 0; i < Q.rows; ++i) {
      if (i == reach) starts.push_back(reach++);
      Index stop = Q.rows;
      while (stop > reach && !any(Q(i, stop - 1) != 0.0)) --stop;
      reach = stop;
    }
    starts.push_back(Q.rows);
    return starts;
  }

  std::vector<Index> ranges_;
  std::vector<Upper<T>> factors_;  // R with RᵀR = Q, block by block
  Matrix<T> coupling_;             // R⁻ᵀA
  Upper<T> reduced_;
};

}  // namespace difflmi
