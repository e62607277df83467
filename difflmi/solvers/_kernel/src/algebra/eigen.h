// The symmetric eigenvalue problem, by Householder reflections and the QR iteration.
//
// The shifts are explicit, so a matrix that splits needs no branch. That makes errors relative to
// the largest eigenvalue, which is enough here: near the central path all are about μ.
#pragma once

#include "algebra/product.h"

namespace difflmi {

// A matrix whose rows are whole registers, with zeros in the padding.
template <class T> class Registers {
 public:
  Registers(Index rows, Index columns)
      : width(count(columns)), storage_(rows * width), rows_(rows), columns_(columns) {}

  static Index count(Index entries) { return (entries + kPerRegister<T> - 1) / kPerRegister<T>; }
  Lanes *operator[](Index i) const { return storage_.data() + i * width; }
  View<T> entries() const {
    return {reinterpret_cast<T *>(storage_.data()), rows_, columns_, width * kPerRegister<T>, 1};
  }

  const Index width;

 private:
  Vector<Lanes> storage_;
  Index rows_, columns_;
};

// to = a Σ weights[i] M[i], over the first `rows` rows and `width` registers.
template <class T>
void combine_rows(T a, const T *weights, const Registers<T> &M, Index rows, Index width,
                  Lanes *to) {
  for (Index j = 0; j < width; ++j) {
    Lanes sum[4] = {};
    Index i = 0;
    for (; i + 4 <= rows; i += 4)
      for (Index k = 0; k < 4; ++k) sum[k] += weights[i + k] * M[i + k][j];
    for (; i < rows; ++i) sum[0] += weights[i] * M[i][j];
    to[j] = a * ((sum[0] + sum[1]) + (sum[2] + sum[3]));
  }
}

// The diagonal d of QᵀMQ, with e[i] between d[i - 1] and d[i]. M is spoilt, and B becomes QᵀB.
template <class T>
void tridiagonalise(const Registers<T> &M, T *d, T *e, const Registers<T> *B = nullptr) {
  const View<T> entries = M.entries();
  Registers<T> work(2, entries.rows);
  T *w = work.entries().row(0);
  for (Index k = entries.rows - 1; k >= 0; --k) {
    T *v = entries.row(k);
    d[k] = v[k];
    if (k < 2) {
      e[k] = k ? v[0] : T{};
      continue;
    }
    const Index width = M.count(k);
    std::fill(v + k, v + width * kPerRegister<T>, T{});
    T square = dot(k, v, v), norm = sqrt(square);
    e[k] = where(v[k - 1] > 0.0, -norm, norm);
    T beta = where(square > 1e-280, 1.0 / (square - v[k - 1] * e[k]), 0.0);
    v[k - 1] -= e[k];

    // (I - β v vᵀ) M (I - β v vᵀ) = M - v wᵀ - w vᵀ.
    Lanes *V = M[k], *W = work[0];
    combine_rows(beta, v, M, k, width, W);
    T overlap = 0.5 * beta * dot(k, v, w);
    for (Index j = 0; j < width; ++j) W[j] -= overlap * V[j];
    for (Index i = 0; i < k; ++i) {
      const T vi = v[i], wi = w[i];
      Lanes *row = M[i];
      for (Index j = 0; j < width; ++j) row[j] = row[j] - vi * W[j] - wi * V[j];
    }
    if (!B) continue;
    combine_rows(beta, v, *B, k, B->width, work[1]);
    for (Index i = 0; i < k; ++i) add_scaled(B->width, all_of<Lanes>(-v[i]), work[1], (*B)[i]);
  }
}

// One QR step with Wilkinson's shift on the rows up to `last`. It rotates the rows of B along.
template <class T> void qr_step(T *d, T *e, Index last, const Registers<T> &B) {
  T half = 0.5 * (d[last - 1] - d[last]), square = e[last] * e[last];
  T root = sqrt(half * half + square);
  T shift = d[last] - square / where(root > 0.0, half + where(half < 0.0, -root, root), 1.0);
  T c = all_of<T>(1.0), s{}, p = d[0] - shift;
  for (Index i = 0; i < last; ++i) {
    T g = c * e[i + 1], h = c * p, next = d[i + 1] - shift;
    T r2 = p * p + e[i + 1] * e[i + 1], r = sqrt(r2), inverse = r * (1.0 / r2);
    e[i] = s * r;
    c = where(r2 > 1e-280, p * inverse, 1.0);
    s = where(r2 > 1e-280, e[i + 1] * inverse, 0.0);
    p = c * next - s * g;
    d[i] = h + s * (c * g + s * next) + shift;
    Lanes *upper = B[i], *lower = B[i + 1];
    for (Index j = 0; j < B.width; ++j) {
      Lanes a = upper[j], b = lower[j];
      upper[j] = c * a + s * b;
      lower[j] = c * b - s * a;
    }
  }
  e[last] = s * p;
  d[last] = c * p + shift;
}

// The eigenvalues of a positive definite M = V diag(values) Vᵀ. M is spoilt, and B becomes VᵀB.
template <class T> void diagonalise(const Registers<T> &M, T *values, const Registers<T> &B) {
  constexpr int kMostSteps = 40;  // two or three find an eigenvalue
  const View<T> entries = M.entries();
  const Index n = entries.rows;
  if constexpr (kIsSingle<T>) {
    if (n >= lapack::kLargeSpectrum) {
      std::copy_n(lapack::eigenvectors(entries).data(), n, values);
      return copy(entries * B.entries(), B.entries());
    }
  }
  T size{};
  for (Index i = 0; i < n; ++i) size = max(size, entries(i, i));
  const T inverse = 1.0 / size;
  for (Index j = 0; j < n * M.width; ++j) M[0][j] *= inverse;
  Vector<T> e(n, Unset{});
  tridiagonalise(M, values, e.data(), &B);
  for (Index last = n - 1; last > 0; --last)
    for (int step = 0; step < kMostSteps && any(abs(e[last]) > kEpsilon); ++step)
      qr_step(values, e.data(), last, B);
  for (Index i = 0; i < n; ++i) values[i] *= size;
}

}  // namespace difflmi
