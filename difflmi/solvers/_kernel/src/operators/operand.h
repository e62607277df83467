// How the operands of a structure follow the unknowns.
#pragma once

#include <vector>

#include "algebra/product.h"

namespace difflmi {

// A vector u that is a range of the unknowns itself, or any linear function of some of them.
struct Operand {
  Index size;
  bool selects;
  bool symmetric;          // u is the upper triangle of a matrix, times √2 off the diagonal
  Vector<Index> unknowns;  // ascending
  Matrix<double> slope;    // a row per unknown, unless it `selects`

  Vector<double> push(const Vector<double> &w) const {
    Vector<double> own = tabulate(unknowns.size(), [&](Index k) { return w[unknowns[k]]; });
    if (selects) return own;
    Vector<double> u(size);
    add_transposed_image(1.0, slope, own.data(), u.data());
    return u;
  }

  // Adds a times the transpose of `push` to w.
  void pull(double a, const Vector<double> &u, Vector<double> &w) const {
    for (Index k = 0; k < unknowns.size(); ++k)
      w[unknowns[k]] += a * (selects ? u[k] : dot(size, slope.row(k), u.data()));
  }

  // Adds a row per unknown to the unknowns' rows of `to`, whose first is that of `first`.
  void scatter(const View<double> &rows, const View<double> &to, Index first = 0) const {
    for (Index k = 0; k < unknowns.size(); ++k)
      add_scaled(rows.columns, 1.0, rows.row(k), to.row(unknowns[k] - first));
  }
};

using Operands = std::vector<Operand>;

// Takes one block column of a Schur complement from the operands' entries to the unknowns.
class Pullback {
 public:
  Pullback(const Operands &all, const Operand &second) : second_(second) {
    Index stop = 0;
    for (const Operand &operand : all) {
      if (!operand.unknowns.size()) continue;
      start_ = std::min(start_, operand.unknowns[0]);
      stop = std::max(stop, operand.unknowns.end()[-1] + 1);
    }
    start_ = std::min(start_, stop);
    rows_ = Matrix<double>(stop - start_, second.size);
  }

  void add(const Operand &first, const View<double> &block) {
    first.scatter(first.selects ? block : first.slope * block, rows_, start_);
  }

  // Follows the last block.
  void close() { rows_ = second_.selects ? Matrix<double>(rows_.t()) : second_.slope * rows_.t(); }

  // Adds the blocks and their transposes to S + Sᵀ.
  void add_to(const View<double> &S) const {
    second_.scatter(rows_, S.column_range(start_, rows_.columns));
  }

 private:
  const Operand &second_;
  Index start_ = std::numeric_limits<Index>::max();
  Matrix<double> rows_;
};

}  // namespace difflmi
