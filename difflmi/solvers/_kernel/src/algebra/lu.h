// The LU factorisation with partial pivoting. Each lane has pivots of its own.
#pragma once

#include "algebra/triangular.h"

namespace difflmi {

template <class T> class LU {
 public:
  LU() = default;
  explicit LU(Matrix<T> M) : pivots_(M.rows * kLanes<T>) {
    eliminate(M, 0, M.rows);
    factors_ = Upper<T>(std::move(M));
  }

  // x = M⁻¹ x.
  void solve(T *x) const {
    const View<T> &L = factors_.R;
    for (Index i = 0; i < L.rows; ++i) exchange(view(x, L.rows, 1), i, 0);
    for (Index i = 1; i < L.rows; ++i) x[i] -= dot(i, L.row(i), x);
    factors_.solve(x);
  }

 private:
  // Exchanges row i with its pivot's. The rows of M are numbered from `first`.
  void exchange(const View<T> &M, Index i, Index first) const {
    for (Index l = 0; l < kLanes<T>; ++l) {
      Index pivot = pivots_[i * kLanes<T> + l];
      for (Index j = 0; j < M.columns && pivot != i; ++j) {
        double kept = lane(M(i - first, j), l);
        set_lane(M(i - first, j), l, lane(M(pivot - first, j), l));
        set_lane(M(pivot - first, j), l, kept);
      }
    }
  }

  void eliminate(const View<T> &M, Index start, Index width) {
    if (width <= kLeaf) return eliminate_panel(M, start, width);
    Index h = half_of(width), middle = start + h, below = M.rows - middle;
    eliminate(M, start, h);
    View<T> side = M.block(start, middle, h, width - h);
    solve_lower(M.block(start, start, h, h), kUnit, side);
    add_product(-1.0, M.block(middle, start, below, h), side,
                M.block(middle, middle, below, width - h));
    eliminate(M, middle, width - h);
  }

  // A few columns, in a transposed copy where they are contiguous.
  void eliminate_panel(const View<T> &M, Index start, Index width) {
    const Index height = M.rows - start;
    Matrix<T> panel(M.block(start, start, height, width).t());
    for (Index j = 0; j < width; ++j) {
      T *column = panel.row(j), best{}, place = all_of<T>(double(j));
      for (Index i = j; i < height; ++i) {
        place = where(abs(column[i]) > best, double(i), place);
        best = max(abs(column[i]), best);
      }
      for (Index l = 0; l < kLanes<T>; ++l)
        pivots_[(start + j) * kLanes<T> + l] = start + Index(lane(place, l));
      exchange(panel.t(), start + j, start);
      exchange(M, start + j, 0);
      T inverse = 1.0 / column[j];
      for (Index i = j + 1; i < height; ++i) column[i] *= inverse;
      for (Index k = j + 1; k < width; ++k)
        add_scaled(height - j - 1, -panel(k, j), column + j + 1, panel.row(k) + j + 1);
    }
    copy(panel.t(), M.block(start, start, height, width));
  }

  Vector<Index> pivots_;
  Upper<T> factors_;  // with L below the diagonal
};

}  // namespace difflmi
