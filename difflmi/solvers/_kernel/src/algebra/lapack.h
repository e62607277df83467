// SciPy's BLAS and LAPACK, for matrices so large that their threads pay. Python passes the
// addresses in, so nothing is linked. On smaller matrices those threads only spin and take the
// cores from XLA and from the other members of a batch, and they cannot be switched off per call.
#pragma once

#include <climits>

#include "algebra/matrix.h"

namespace difflmi::lapack {

using Dgemm = void(const char *, const char *, int *, int *, int *, double *, double *, int *,
                   double *, int *, double *, double *, int *);
using Dsyevd = void(const char *, const char *, int *, double *, int *, double *, double *, int *,
                    int *, int *, int *);

inline Dgemm *dgemm = nullptr;
inline Dsyevd *dsyevd = nullptr;

constexpr double kLargeProduct = 1e8;  // multiplications
constexpr Index kLargeSpectrum = 300;  // rows

inline bool takes_product(const View<double> &A, const View<double> &B) {
  Index longest = std::max({A.row_step, A.column_step, B.row_step, B.column_step, A.rows});
  bool large = double(A.rows) * double(A.columns) * double(B.columns) >= kLargeProduct;
  return large && std::min({A.rows, A.columns, B.columns}) > 1 && longest < INT_MAX;
}

// C = a A B + keep C. BLAS counts by columns, so it is asked for the transpose.
inline void product(double a, const View<double> &A, const View<double> &B, double keep,
                    const View<double> &C) {
  auto form = [](const View<double> &M) { return M.column_step == 1 ? "N" : "T"; };
  auto step = [](const View<double> &M) { return int(std::max(M.row_step, M.column_step)); };
  int m = C.columns, n = C.rows, k = A.columns, lda = step(A), ldb = step(B), ldc = step(C);
  dgemm(form(B), form(A), &m, &n, &k, &a, B.data, &ldb, A.data, &lda, &keep, C.data, &ldc);
}

// The eigenvalues of a symmetric M, whose rows become the eigenvectors.
inline Vector<double> eigenvectors(const View<double> &M) {
  int n = M.rows, step = M.row_step, reals = 1 + 6 * n + 2 * n * n, integers = 3 + 5 * n, info = 0;
  Vector<double> values(n), work(reals, Unset{});
  Vector<int> indices(integers);
  dsyevd("V", "L", &n, M.data, &step, values.data(), work.data(), &reals, indices.data(), &integers,
         &info);
  return info ? Vector<double>(n, kNaN) : values;
}

}  // namespace difflmi::lapack
