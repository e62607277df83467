// Cholesky factors: of a matrix, and of a Gram matrix too ill-conditioned to be formed.
#pragma once

#include "algebra/triangular.h"

namespace difflmi {

// Turns the upper triangle of M into R with RᵀR = M. The last entry is NaN if there is none.
template <class T> void cholesky(const View<T> M) {
  const Index n = M.rows;
  if (n > kLeaf) {
    Index h = half_of(n);
    View<T> corner = M.block(0, 0, h, h), side = M.block(0, h, h, n - h);
    cholesky(corner);
    solve_lower(corner.t(), kStored, side);
    add_product(-1.0, side.t(), side, M.block(h, h, n - h, n - h), kUpper);
    return cholesky(M.block(h, h, n - h, n - h));
  }
  for (Index i = 0; i < n; ++i) {
    T inverse{};
    for (Index j = i; j < n; ++j) {
      T rest = M(i, j);
      for (Index k = 0; k < i; ++k) rest -= M(k, i) * M(k, j);
      if (j == i) inverse = 1.0 / sqrt(rest);
      M(i, j) = rest * inverse;
    }
  }
}

template <class T> void clear_lower(const View<T> &M) {
  for (Index i = 1; i < M.rows; ++i) std::fill_n(M.row(i), i, T{});
}

// The factor of H with its diagonal raised by the share `shift`, or by as much more as it takes
// for rounding errors not to make H indefinite.
template <class T> Matrix<T> shifted_cholesky(const View<T> &H, double shift) {
  const Index n = H.rows;
  for (T share = all_of<T>(shift);;) {
    Matrix<T> R(H);
    T trace{};
    for (Index i = 0; i < n; ++i) {
      R(i, i) += share * positive_or_one(H(i, i));
      trace += H(i, i);
    }
    cholesky(R);
    Mask<T> again = !(R(n - 1, n - 1) > 0.0) && is_finite(trace) && 30.0 * share < 1e-6;
    if (!any(again)) return R;
    share = where(again, 30.0 * share, share);
  }
}

// An estimate of ‖H⁻¹‖ for H = RᵀR scaled to a unit diagonal: each sign of the right side of a
// triangular solve is chosen to make the solution grow.
template <class T> T inverse_norm(const View<T> &R, const View<T> &H) {
  const Index n = R.rows;
  Vector<T> rest(n);
  T worst{};
  for (Index i = 0; i < n; ++i) {
    T size = sqrt(H(i, i)), x = (rest[i] + where(rest[i] < 0.0, -size, size)) / R(i, i);
    add_scaled(n - i - 1, -x, R.row(i) + i + 1, rest.data() + i + 1);
    worst = max(worst, x * x);
  }
  return worst;
}

// R with RᵀR = G Gᵀ + diag(shift), as accurate as by a QR factorisation of Gᵀ.
//
// This is the shifted Cholesky QR method. The factor of the formed product H = G Gᵀ does if H is
// well-conditioned. If not, it still makes R⁻ᵀG far better conditioned than G, and the factor of
// that corrects it. Only then is `rows(G)` called, to fill a zero G of `width` columns.
template <class T, class Rows>
Upper<T> gram_factor(Matrix<T> H, const Vector<T> &shift, Index width, Rows rows) {
  constexpr double kWellConditioned = 1e7;  // leaves one step of refinement at rounding level
  constexpr int kCorrections = 3;           // each gains a factor of 1e6 or more
  const Index n = H.rows;
  const double guard = kEpsilon * double(n);
  for (Index i = 0; i < n; ++i) H(i, i) += shift[i];
  Matrix<T> R = shifted_cholesky(H, guard), last, G;
  for (int pass = 0; pass < kCorrections; ++pass) {
    const View<T> &factor = pass ? last : R;
    if (!any(inverse_norm(factor, H) > kWellConditioned)) break;
    if (pass == 0) {
      G = Matrix<T>(n, width + n);
      rows(G.column_range(0, width));
      for (Index i = 0; i < n; ++i) G(i, width + i) = sqrt(shift[i]);
    }
    solve_lower(factor.t(), kStored, G);
    set_product(1.0, G, G.t(), H, kUpper);
    last = shifted_cholesky(H, guard);
    clear_lower(last);
    clear_lower(R);
    R = last * R;
  }
  return Upper<T>(std::move(R));
}

}  // namespace difflmi
