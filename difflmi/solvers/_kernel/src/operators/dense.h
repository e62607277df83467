// F(w) = Σ wₖ Fₖ on consecutive blocks of one size, with every Fₖ stored.
#pragma once

#include "operators/blocks.h"

namespace difflmi {

template <class T> class Dense {
 public:
  // `entries` has a row per entry of the blocks, and a column for each of the `unknowns`.
  Dense(Block first, Index count, Vector<Index> unknowns, Matrix<T> entries)
      : Dense(first, count, std::move(unknowns)) {
    for_each_row([&](Index row, const Block &block, Index i, Index j) {
      const T *from = entries.row(block.entry - first.entry + i * block.n + j);
      for (Index k = 0; k < width(); ++k) packed_(row, k) = (i == j ? 1.0 : kRoot2) * from[k];
    });
    if (first.n > 1) entries_ = std::move(entries);
  }

  const Vector<Index> &unknowns() const { return unknowns_; }

  // M += F(w).
  void apply(const Vector<T> &w, Vector<T> &M) const {
    const Vector<T> own = tabulate(width(), [&](Index k) { return w[unknowns_[k]]; });
    Vector<T> values(packed_.rows);
    add_image(all_of<T>(1.0), packed_, own.data(), values.data());
    for_each_row([&](Index row, const Block &block, Index i, Index j) {
      block.of(M)(j, i) = block.of(M)(i, j) += values[row] * (i == j ? 1.0 : 1 / kRoot2);
    });
  }

  // w += Fᵀ(Z).
  void adjoint(const Vector<T> &Z, Vector<T> &w) const {
    Vector<T> values(packed_.rows, Unset{}), own(width());
    for_each_row([&](Index row, const Block &block, Index i, Index j) {
      values[row] = block.of(Z)(i, j) * (i == j ? 1.0 : kRoot2);
    });
    add_transposed_image(all_of<T>(1.0), packed_, values.data(), own.data());
    for (Index k = 0; k < width(); ++k) w[unknowns_[k]] += own[k];
  }

  // The map whose values are S (·) Sᵀ.
  Dense congruent(const Vector<T> &scalings) const {
    Dense result(first_, count_, unknowns_);
    const Index n = first_.n, k = width(), step = entries_.row_step;
    if (n == 1) {
      for (Index b = 0; b < count_; ++b) {
        T square = scalings[first_.entry + b] * scalings[first_.entry + b];
        for (Index j = 0; j < k; ++j) result.packed_(b, j) = square * packed_(b, j);
      }
      return result;
    }
    // A few rows of S Fₖ at a time, for all k, so that they stay in the cache.
    const Index height = std::min<Index>(n, 4 * kPerRegister<T>);
    Matrix<T> half(height, n * step, Unset{});
    for (Index b = 0, row = 0; b < count_; ++b) {
      View<T> S = first_.after(b).of(scalings), F = view(entries_.row(b * n * n), n, n * step);
      for (Index i = 0; i < n; row += n - i++) {
        Index rows = std::min(height, n - i);
        if (i % height == 0) set_product(1.0, S.row_range(i, rows), F, half.row_range(0, rows));
        View<T> right{half.row(i % height), n, k, step, 1};
        set_product(kRoot2, S.row_range(i, n - i), right, result.packed_.row_range(row, n - i));
        for (Index j = 0; j < k; ++j) result.packed_(row, j) *= 1 / kRoot2;
      }
    }
    return result;
  }

  // Adds tr(Fᵢ Fⱼ) to S + Sᵀ.
  void add_schur(const View<T> &S) const {
    Matrix<T> gram(width(), width(), Unset{});
    set_product(1.0, packed_.t(), packed_, gram, kUpper);
    for (Index i = 0; i < width(); ++i) {
      gram(i, i) *= 0.5;
      for (Index j = i; j < width(); ++j) S(unknowns_[i], unknowns_[j]) += gram(i, j);
    }
  }

  // Puts the upper triangle of weights[k] Fₖ into row k of G, keeping inner products.
  void write_rows(const Vector<T> &weights, const View<T> &G) const {
    for (Index k = 0; k < width(); ++k) {
      if (unknowns_[k] >= G.rows) break;
      T weight = weights[unknowns_[k]], *to = G.row(unknowns_[k]) + first_.packed;
      for (Index row = 0; row < packed_.rows; ++row) to[row] = weight * packed_(row, k);
    }
  }

  // Calls visit(block, i, j, unknown, coefficient) for the upper triangles.
  template <class F> void for_each_coefficient(F visit) const {
    for_each_row([&](Index row, const Block &block, Index i, Index j) {
      for (Index k = 0; k < width(); ++k)
        visit(block, i, j, unknowns_[k], packed_(row, k) * (i == j ? 1.0 : 1 / kRoot2));
    });
  }

  // Raises `rows` and `columns` to the largest coefficient in each matrix row and of each
  // unknown, in the units w and d.
  void magnitudes(const Vector<T> &w, const Vector<T> &d, Vector<T> &rows,
                  Vector<T> &columns) const {
    Vector<T> units = tabulate(width(), [&](Index k) { return w[unknowns_[k]]; }), own(width());
    for_each_row([&](Index row, const Block &block, Index i, Index j) {
      T scale = d[block.row + i] * d[block.row + j] * (i == j ? 1.0 : 1 / kRoot2), size{};
      for (Index k = 0; k < width(); ++k) {
        T entry = abs(packed_(row, k)) * scale * units[k];
        own[k] = max(own[k], entry);
        size = max(size, entry);
      }
      for (Index r : {block.row + i, block.row + j}) rows[r] = max(rows[r], size);
    });
    for (Index k = 0; k < width(); ++k) columns[unknowns_[k]] = max(columns[unknowns_[k]], own[k]);
  }

 private:
  Dense(Block first, Index count, Vector<Index> unknowns)
      : first_(first), count_(count), unknowns_(std::move(unknowns)),
        packed_(count * first.triangle(), width(), Unset{}) {}

  Index width() const { return unknowns_.size(); }

  template <class F> void for_each_row(F visit) const {
    for (Index b = 0, row = 0; b < count_; ++b) {
      const Block block = first_.after(b);
      for (Index i = 0; i < block.n; ++i)
        for (Index j = i; j < block.n; ++j) visit(row++, block, i, j);
    }
  }

  Block first_;
  Index count_;
  Vector<Index> unknowns_;  // ascending
  Matrix<T> packed_;        // a row per entry of the upper triangles, times √2 off the diagonal
  Matrix<T> entries_;       // what `congruent` starts from
};

}  // namespace difflmi
