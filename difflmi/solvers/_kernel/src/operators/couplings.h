// The Schur complement of Kronecker terms. All blocks pool their factors per pair of operands, so
// that the O(n⁴) product is done once.
#pragma once

#include <map>

#include "operators/operand.h"

namespace difflmi {

class Couplings {
 public:
  // Keeps a matrix alive for the views that `add` is given.
  View<double> keep(Matrix<double> gram) { return kept_.emplace_back(std::move(gram)); }

  // Whether a pair is given in this order.
  static bool in_order(const Operand &first, const Operand &second) {
    return key(first) <= key(second);
  }

  // Couples entry (a, b) of the first operand with (c, d) of the second by
  // ac[a, c] bd[b, d] + ad[a, d] bc[b, c].
  void add(const Operands &all, const Operand &first, const Operand &second, View<double> ac,
           View<double> bd, View<double> ad, View<double> bc) {
    Pair &pair = pairs_.try_emplace({key(first), key(second)}, Pair{all, first, second, {}, {}})
                     .first->second;
    if (!first.selects || !second.selects) pair.all = all;
    // A symmetric operand has the same entry at both orders of its indices.
    std::vector<Term> &crossed = second.symmetric ? pair.direct : pair.crossed;
    pair.direct.push_back({ac, bd});
    crossed.push_back({ad, bc});
    if (!first.symmetric) return;
    pair.direct.push_back({bc, ad});
    crossed.push_back({bd, ac});
  }

  // Adds all couplings to S + Sᵀ.
  void finish(const View<double> &S) const {
    for (const auto &[keys, pair] : pairs_) {
      const Operand &first = pair.first, &second = pair.second;
      bool same = keys.first == keys.second;
      if (first.selects && second.selects) {
        expand(pair, same, S.block(first.unknowns[0], second.unknowns[0], first.size, second.size));
        continue;
      }
      Matrix<double> block(first.size, second.size);
      expand(pair, same, block);
      Pullback pullback(pair.all, second);
      pullback.add(first, block);
      pullback.close();
      pullback.add_to(S);
    }
  }

 private:
  // A variable is the same operand in every block. Any other operand is its block's own.
  using Key = std::pair<Index, std::uintptr_t>;
  static Key key(const Operand &u) {
    return u.selects ? Key{u.unknowns[0], 0} : Key{-1, reinterpret_cast<std::uintptr_t>(&u)};
  }

  struct Term {
    View<double> outer, inner;  // with the row index a, and with b
  };
  struct Pair {
    std::reference_wrapper<const Operands> all;
    const Operand &first, &second;
    std::vector<Term> direct, crossed;
  };

  // Σ outer ⊗ inner.
  class Sum {
   public:
    explicit Sum(const std::vector<Term> &terms) {
      if (terms.empty()) return;
      height_ = terms[0].outer.columns;
      width_ = terms[0].inner.columns;
      outer_ = stack(terms, &Term::outer);
      inner_ = stack(terms, &Term::inner);
    }

    // Σ outer[a, i] inner[b, j] at (i, b width + j), from the given b and i on.
    Matrix<double> slice(Index a, Index b, Index i) const {
      const Index rows = height_ - i, columns = inner_.columns - b * width_;
      Matrix<double> result(height_, inner_.columns, Unset{});
      set_product(1.0, outer_.column_range(a * height_ + i, rows).t(),
                  inner_.column_range(b * width_, columns),
                  result.block(i, b * width_, rows, columns));
      return result;
    }

   private:
    static Matrix<double> stack(const std::vector<Term> &terms, View<double> Term::*factor) {
      const View<double> &shape = terms[0].*factor;
      Matrix<double> rows(terms.size(), shape.rows * shape.columns, Unset{});
      for (Index k = 0; k < rows.rows; ++k)
        copy(terms[k].*factor, view(rows.row(k), shape.rows, shape.columns));
      return rows;
    }

    Index height_ = 0, width_ = 0;
    Matrix<double> outer_, inner_;
  };

  // Adds the pair's block to `to`. Of an operand with itself, only half is needed.
  static void expand(const Pair &pair, bool same, const View<double> &to) {
    const View<double> &ac = pair.direct[0].outer, &bd = pair.direct[0].inner;
    const bool rows_packed = pair.first.symmetric, columns_packed = pair.second.symmetric;
    const Index height = ac.columns, width = bd.columns;
    const Sum direct(pair.direct), crossed(pair.crossed);
    const double work = double(to.rows) * double(to.columns) * double(10 + pair.direct.size());
    in_parallel(ac.rows, work, [&](Index piece) {
      const Index a = ac.rows - 1 - piece, first_b = rows_packed ? a : 0, first_c = same ? a : 0;
      const Matrix<double> D = direct.slice(a, first_b, first_c);
      const Matrix<double> own = columns_packed ? Matrix<double>() : crossed.slice(a, first_b, 0);
      const View<double> X = columns_packed ? D : own;
      for (Index b = first_b; b < bd.rows; ++b) {
        double *entry = to.row(a * bd.rows + b - (rows_packed ? a * (a + 1) / 2 : 0));
        double weight = !rows_packed ? 1.0 : a == b ? 0.5 : 1 / kRoot2;
        if (columns_packed) weight /= kRoot2;
        for (Index c = 0; c < height; entry += columns_packed ? width - c - 1 : width, ++c) {
          if (c < first_c) continue;
          const double share = same && c == a ? weight / 2 : weight;
          const double *along = D.row(c) + b * width, *across = X.data + b * height + c;
          if (columns_packed) entry[c] += share * kRoot2 * along[c];
          for (Index d = columns_packed ? c + 1 : 0; d < width; ++d)
            entry[d] += share * (along[d] + across[d * X.row_step]);
        }
      }
    });
  }

  std::vector<Matrix<double>> kept_;
  std::map<std::pair<Key, Key>, Pair> pairs_;
};

}  // namespace difflmi
