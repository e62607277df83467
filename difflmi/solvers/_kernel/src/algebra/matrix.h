// Row-major matrices, and views of their parts and transposes.
#pragma once

#include "algebra/vector.h"

namespace difflmi {

// Like a pointer, a view neither owns nor protects its entries.
template <class T> struct View {
  T *data = nullptr;
  Index rows = 0, columns = 0, row_step = 0, column_step = 1;

  T &operator()(Index i, Index j) const { return data[i * row_step + j * column_step]; }
  T *row(Index i) const { return data + i * row_step; }
  View t() const { return {data, columns, rows, column_step, row_step}; }
  View block(Index i, Index j, Index height, Index width) const {
    return {row(i) + j * column_step, height, width, row_step, column_step};
  }
  View row_range(Index i, Index height) const { return block(i, 0, height, columns); }
  View column_range(Index j, Index width) const { return block(0, j, rows, width); }
};

template <class T> View<T> view(T *data, Index rows, Index columns) {
  return {data, rows, columns, columns, 1};
}

template <class T> void copy(const View<T> from, const View<T> to) {
  constexpr Index step = kPerRegister<T>;
  if (from.column_step == 1 && to.column_step == 1) {
    const Index whole = from.columns / step * step, rest = from.columns - whole;
    for (Index i = 0; i < from.rows; ++i) {
      for (Index j = 0; j < whole; j += step)
        store(to.row(i) + j, step, load(from.row(i) + j, step));
      if (rest) store(to.row(i) + whole, rest, load(from.row(i) + whole, rest));
    }
    return;
  }
  // A band of rows at a time, so that both sides use whole cache lines.
  Index i = 0;
  for (; i + 8 <= from.rows; i += 8)
    for (Index j = 0; j < from.columns; ++j)
      for (Index k = 0; k < 8; ++k) to(i + k, j) = from(i + k, j);
  for (; i < from.rows; ++i)
    for (Index j = 0; j < from.columns; ++j) to(i, j) = from(i, j);
}

// Copies the upper triangle to the lower one.
template <class T> void mirror(const View<T> M) {
  for (Index i = 1; i < M.rows; ++i)
    for (Index j = 0; j < i; ++j) M(i, j) = M(j, i);
}

// Each row starts on a register's boundary.
template <class T> class Matrix : public View<T> {
 public:
  Matrix() = default;
  Matrix(Index height, Index width, Unset) : storage_(height * padded(width), Unset{}) {
    View<T>::operator=({storage_.data(), height, width, padded(width), 1});
  }
  // Zeros, in the padding too.
  Matrix(Index height, Index width) : Matrix(height, width, Unset{}) {
    std::fill(storage_.begin(), storage_.end(), T{});
  }
  explicit Matrix(const View<T> &from) : Matrix(from.rows, from.columns, Unset{}) {
    copy(from, *this);
  }
  explicit Matrix(const Matrix &from) : Matrix(static_cast<const View<T> &>(from)) {}
  Matrix(Matrix &&) = default;
  Matrix &operator=(Matrix &&) = default;

 private:
  static Index padded(Index width) {
    constexpr Index step = kPerRegister<T>;
    return width < step / 2 ? width : (width + step - 1) / step * step;
  }

  Vector<T> storage_;
};

// Four rows at a time share each load of the vector.
constexpr Index kBand = 4;

// y += a M x.
template <class T> void add_image(T a, const View<T> M, const T *x, T *y) {
  Index i = 0;
  for (; i + kBand <= M.rows; i += kBand) {
    Lanes sums[kBand] = {};
    for_each_register<T>(M.columns, [&](Index j, Index count) {
      const Lanes part = load(x + j, count);
      for (Index k = 0; k < kBand; ++k) sums[k] += load(M.row(i + k) + j, count) * part;
    });
    for (Index k = 0; k < kBand; ++k) y[i + k] += a * total<T>(sums[k]);
  }
  for (; i < M.rows; ++i) y[i] += a * dot(M.columns, M.row(i), x);
}

// y += a Mᵀ x.
template <class T> void add_transposed_image(T a, const View<T> M, const T *x, T *y) {
  Index i = 0;
  for (; i + kBand <= M.rows; i += kBand) {
    T weights[kBand];
    for (Index k = 0; k < kBand; ++k) weights[k] = a * x[i + k];
    for_each_register<T>(M.columns, [&](Index j, Index count) {
      Lanes sum = load(y + j, count);
      for (Index k = 0; k < kBand; ++k) sum += weights[k] * load(M.row(i + k) + j, count);
      store(y + j, count, sum);
    });
  }
  for (; i < M.rows; ++i) add_scaled(M.columns, a * x[i], M.row(i), y);
}

}  // namespace difflmi
