// Solves with triangular matrices.
#pragma once

#include "algebra/product.h"

namespace difflmi {

// Factorisations halve a matrix until it is this small, so that most work is in products.
constexpr Index kLeaf = 8;
inline Index half_of(Index n) { return (n / 2 + kLeaf - 1) / kLeaf * kLeaf; }

enum Diagonal { kStored, kUnit };

// B = L⁻¹ B, from the lower triangle of L.
template <class T> void solve_lower(const View<T> L, Diagonal diagonal, const View<T> B) {
  const Index n = L.rows;
  if (n > kLeaf) {
    Index h = half_of(n);
    solve_lower(L.block(0, 0, h, h), diagonal, B.row_range(0, h));
    add_product(-1.0, L.block(h, 0, n - h, h), B.row_range(0, h), B.row_range(h, n - h));
    return solve_lower(L.block(h, h, n - h, n - h), diagonal, B.row_range(h, n - h));
  }
  T inverse[kLeaf];
  for (Index i = 0; i < n; ++i) inverse[i] = diagonal == kUnit ? all_of<T>(1.0) : 1.0 / L(i, i);
  for (Index j = 0; j < B.columns; j += kPerRegister<T>) {
    Lanes solved[kLeaf];
#pragma GCC unroll 8
    for (Index i = 0; i < kLeaf; ++i) {
      if (i == n) break;
      Lanes rest = load(B.row(i) + j, B.columns - j);
#pragma GCC unroll 8
      for (Index k = 0; k < i; ++k) rest -= L(i, k) * solved[k];
      solved[i] = rest * inverse[i];
      store(B.row(i) + j, B.columns - j, solved[i]);
    }
  }
}

// An upper triangular R, with the reciprocals of its diagonal at hand for many solves.
template <class T> struct Upper {
  Upper() = default;
  explicit Upper(Matrix<T> matrix)
      : R(std::move(matrix)), inverse(tabulate(R.rows, [&](Index i) { return 1.0 / R(i, i); })) {}

  // x = R⁻¹ x.
  void solve(T *x) const {
    for (Index n = R.rows, stop = n; stop > 0; stop -= kBand) {
      const Index start = std::max<Index>(stop - kBand, 0);
      add_image(all_of<T>(-1.0), R.block(start, stop, stop - start, n - stop), x + stop, x + start);
      for (Index i = stop - 1; i >= start; --i) {
        for (Index j = stop - 1; j > i; --j) x[i] -= R.row(i)[j] * x[j];
        x[i] *= inverse[i];
      }
    }
  }

  // x = R⁻ᵀ x.
  void solve_transposed(T *x) const {
    for (Index n = R.rows, start = 0; start < n; start += kLeaf) {
      const Index stop = std::min(start + kLeaf, n);
      for (Index i = start; i < stop; ++i) {
        for (Index j = start; j < i; ++j) x[i] -= R.row(j)[i] * x[j];
        x[i] *= inverse[i];
      }
      add_transposed_image(all_of<T>(-1.0), R.block(start, stop, stop - start, n - stop), x + start,
                           x + stop);
    }
  }

  // x = (RᵀR)⁻¹ x.
  void solve_gram(T *x) const {
    solve_transposed(x);
    solve(x);
  }

  Matrix<T> R;
  Vector<T> inverse;
};

}  // namespace difflmi
