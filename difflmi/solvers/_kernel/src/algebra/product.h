// The matrix product, on which the factorisations and the Schur complements are built.
#pragma once

#include "algebra/lapack.h"
#include "algebra/matrix.h"
#include "algebra/team.h"

namespace difflmi {

// `kUpper` asks for the upper triangle, and leaves the lower one undefined.
enum Part { kWhole, kUpper };

namespace tiles {

// A tile of the result, with one row of the right factor, fills the registers.
constexpr int kRows = kWidth == 8 ? 8 : 4, kRegisters = 3;

// C = a A B, plus C if `add`, in the rows from i on and N registers from column j on. It takes the
// tallest tiles that fit.
template <int R, int N, class T>
[[gnu::always_inline]] inline void strip(double a, const View<T> &A, const View<T> &B, bool add,
                                         const View<T> &C, Index i, Index rows, Index j) {
  constexpr Index step = kPerRegister<T>;
  const Index last = B.columns - j - (N - 1) * step, stride = kIsSingle<T> ? step : B.column_step;
  const Index down = A.row_step, along = A.column_step, next = B.row_step, below = C.row_step;
  for (; i + R <= rows; i += R) {
    const T *left = A.row(i), *top = &B(0, j);
    Lanes sum[R][N];
#pragma GCC unroll 24
    for (int n = 0; n < R * N; ++n) sum[n / N][n % N] = Lanes{};
    for (Index k = A.columns; k > 0; --k, left += along, top += next) {
      Lanes right[N];
#pragma GCC unroll 3
      for (int n = 0; n < N; ++n) right[n] = load(top + n * stride, n < N - 1 ? step : last);
#pragma GCC unroll 24
      for (int n = 0; n < R * N; ++n) sum[n / N][n % N] += left[n / N * down] * right[n % N];
    }
    T *corner = C.row(i) + j;
#pragma GCC unroll 24
    for (int n = 0; n < R * N; ++n) {
      T *to = corner + n / N * below + n % N * step;
      const Index count = n % N < N - 1 ? step : last;
      store(to, count, a * sum[n / N][n % N] + (add ? load(to, count) : Lanes{}));
    }
  }
  if constexpr (R > 1) strip<R / 2, N>(a, A, B, add, C, i, rows, j);
}

// Covers C with strips. The last is needed in `reach` rows, and each before it in fewer.
template <int R, class T>
void cover(double a, const View<T> &A, const View<T> &B, bool add, const View<T> &C, Index reach) {
  constexpr Index step = kPerRegister<T>, width = kRegisters * step;
  for (Index j = 0; j < C.columns; j += width) {
    const Index rest = C.columns - j,
                rows = std::min(C.rows, reach - std::max<Index>(rest - width, 0));
    if (rest > 2 * step) {
      strip<R, 3>(a, A, B, add, C, 0, rows, j);
    } else if (rest > step) {
      strip<R, 2>(a, A, B, add, C, 0, rows, j);
    } else {
      strip<R, 1>(a, A, B, add, C, 0, rows, j);
    }
  }
}

inline void product(double a, const View<Lanes> &A, const View<Lanes> &B, bool add,
                    const View<Lanes> &C, Part part) {
  cover<4>(a, A, B, add, C, part == kUpper ? C.columns : C.rows + C.columns);
}

inline void product(double a, const View<double> &A, const View<double> &B, bool add,
                    const View<double> &C, Part part) {
  if (lapack::takes_product(A, B)) {
    if (part == kWhole || C.rows < 256) return lapack::product(a, A, B, add, C);
    const Index h = C.rows / 2, rest = C.columns - h;
    const View<double> top = A.row_range(0, h), right = B.column_range(h, rest);
    product(a, top, B.column_range(0, h), add, C.block(0, 0, h, h), kUpper);
    product(a, top, right, add, C.block(0, h, h, rest), kWhole);
    return product(a, A.row_range(h, rest), right, add, C.block(h, h, rest, rest), kUpper);
  }
  // A panel of B with this many rows stays in the first cache.
  constexpr Index kDepth = 128, width = kRegisters * kWidth;
  // Copying it makes its rows contiguous, which also pays if many rows of A meet it.
  const bool gather = B.column_step != 1 || (A.rows > 8 * kRows && B.row_step > 8 * width);
  if (!gather && A.rows * A.columns <= kDepth * width / 4)
    return cover<kRows>(a, A, B, add, C, part == kUpper ? C.columns : C.rows + C.columns);

  const double work = double(C.rows) * double(C.columns) * double(A.columns) / (1 + part);
  in_parallel((C.columns + width - 1) / width, work, [&](Index panel) {
    const Index j = panel * width, columns = std::min(width, C.columns - j);
    const Index rows = part == kUpper ? std::min(C.rows, j + columns) : C.rows;
    const View<double> target = C.block(0, j, rows, columns);
    Vector<double> buffer(gather ? std::min(kDepth, A.columns) * width : 0, Unset{});
    for (Index k = 0; k == 0 || k < A.columns; k += kDepth) {
      const Index depth = std::min(kDepth, A.columns - k);
      const View<double> part_of_B = B.block(k, j, depth, columns);
      const View<double> gathered{buffer.data(), depth, columns, width, 1};
      if (gather) copy(part_of_B, gathered);
      cover<kRows>(a, A.block(0, k, rows, depth), gather ? gathered : part_of_B, add || k, target,
                   rows);
    }
  });
}

}  // namespace tiles

// C = a A B. Either factor may be transposed, but not the result.
template <class T>
void set_product(double a, const View<T> &A, const View<T> &B, const View<T> &C,
                 Part part = kWhole) {
  tiles::product(a, A, B, false, C, part);
}

// C += a A B.
template <class T>
void add_product(double a, const View<T> &A, const View<T> &B, const View<T> &C,
                 Part part = kWhole) {
  tiles::product(a, A, B, true, C, part);
}

template <class T> Matrix<T> operator*(const View<T> &A, const View<T> &B) {
  Matrix<T> C(A.rows, B.columns, Unset{});
  set_product(1.0, A, B, C);
  return C;
}

// C = A B, where that is known to be symmetric.
template <class T> void set_symmetric(const View<T> &A, const View<T> &B, const View<T> &C) {
  set_product(1.0, A, B, C, kUpper);
  mirror(C);
}

}  // namespace difflmi
