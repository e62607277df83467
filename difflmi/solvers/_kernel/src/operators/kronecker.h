// Σ L X Mᵀ and its transpose, over matrix operands X.
#pragma once

#include "operators/structure.h"

namespace difflmi {

class Kronecker : public Structure {
 public:
  // Lᵀ and Mᵀ of a term start at these rows of the factors. All Lᵀ come first.
  struct Term {
    Index operand, left, right, rows, columns;
  };

  Kronecker(std::vector<Term> terms, Matrix<double> factors)
      : terms_(std::move(terms)), factors_(std::move(factors)) {}

  void apply(const Operands &operands, const Values &values, const View<double> &M) const override {
    Matrix<double> mixed(lefts().rows, M.rows, Unset{});
    for (const Term &term : terms_) {
      const double *u = values[term.operand].data();
      Matrix<double> X(term.rows, term.columns, Unset{});
      for_each_entry(term, operands, [&](Index i, Index j, double weight, bool mirrored) {
        X(i, j) = *u++ * weight;
        if (mirrored) X(j, i) = X(i, j);
      });
      set_product(1.0, X, right(term), mixed.row_range(term.left, term.rows));
    }
    set_product(1.0, lefts().t(), mixed, M);
    for (Index i = 0; i < M.rows; ++i)
      for (Index j = i; j < M.rows; ++j) M(j, i) = M(i, j) += M(j, i);
  }

  Values adjoint(const Operands &operands, const View<double> &Z) const override {
    Values values;
    for (const Operand &operand : operands) values.emplace_back(operand.size);
    Matrix<double> mixed = lefts() * Z;
    for (const Term &term : terms_) {
      double *u = values[term.operand].data();
      Matrix<double> X = mixed.row_range(term.left, term.rows) * right(term).t();
      for_each_entry(term, operands, [&](Index i, Index j, double weight, bool mirrored) {
        *u++ += 2 * (mirrored ? X(i, j) + X(j, i) : X(i, j)) * weight;
      });
    }
    return values;
  }

  std::unique_ptr<Structure> congruent(const View<double> &S) const override {
    return std::make_unique<Kronecker>(terms_, factors_ * S.t());
  }

  // Every factor of the Kronecker products is a part of one small Gram matrix.
  void add_schur(const Operands &operands, const View<double> &,
                 Couplings &couplings) const override {
    const View<double> G = couplings.keep(Matrix<double>(factors_.rows, factors_.rows, Unset{}));
    set_product(kRoot2, factors_, factors_.t(), G, kUpper);
    mirror(G);
    for (const Term &p : terms_) {
      for (const Term &q : terms_) {
        const Operand &first = operands[p.operand], &second = operands[q.operand];
        if (!first.unknowns.size() || !second.unknowns.size()) continue;
        if (!Couplings::in_order(first, second)) continue;
        couplings.add(operands, first, second, G.block(p.left, q.left, p.rows, q.rows),
                      G.block(p.right, q.right, p.columns, q.columns),
                      G.block(p.left, q.right, p.rows, q.columns),
                      G.block(p.right, q.left, p.columns, q.rows));
      }
    }
  }

 private:
  View<double> lefts() const { return factors_.row_range(0, terms_[0].right); }
  View<double> right(const Term &term) const {
    return factors_.row_range(term.right, term.columns);
  }

  // Calls visit(i, j, weight, mirrored) in the order in which the operand holds its entries.
  template <class F>
  static void for_each_entry(const Term &term, const Operands &operands, F visit) {
    const bool packed = operands[term.operand].symmetric;
    for (Index i = 0; i < term.rows; ++i) {
      if (packed) visit(i, i, 1.0, false);
      for (Index j = packed ? i + 1 : 0; j < term.columns; ++j)
        visit(i, j, packed ? 1 / kRoot2 : 1.0, packed);
    }
  }

  std::vector<Term> terms_;
  Matrix<double> factors_;
};

}  // namespace difflmi
