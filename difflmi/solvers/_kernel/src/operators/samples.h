// Σₖ wₖ Vₖᵀ Uₖ Vₖ, for K symmetric n x n samples Uₖ.
//
// Each entry of the upper triangle is an operand of its own, with its K values. An entry seldom
// depends on all unknowns, and on none if it is constant, so most of the Jacobian is left out.
#pragma once

#include "operators/structure.h"

namespace difflmi {

class Samples : public Structure {
 public:
  // Row a K + k of the basis is row a of Vₖ.
  Samples(Matrix<double> basis, Vector<double> weights)
      : K_(weights.size()), n_(basis.rows / K_), basis_(std::move(basis)),
        weights_(std::move(weights)) {}

  void apply(const Operands &operands, const Values &values, const View<double> &M) const override {
    Matrix<double> mixed(basis_.rows, M.rows);
    for (const auto &[e, a, b, norm] : entries(operands)) {
      for (Index k = 0; k < K_; ++k) {
        double u = values[e][k] * weights_[k] / norm;
        add_scaled(M.rows, u, basis_.row(b * K_ + k), mixed.row(a * K_ + k));
        if (a != b) add_scaled(M.rows, u, basis_.row(a * K_ + k), mixed.row(b * K_ + k));
      }
    }
    set_symmetric(basis_.t(), mixed, M);
  }

  Values adjoint(const Operands &operands, const View<double> &Z) const override {
    Values values(operands.size());
    const std::vector<Entry> all = entries(operands);
    const Matrix<double> mixed = basis_.row_range(0, all.empty() ? 0 : (all.back().a + 1) * K_) * Z;
    for (const Entry &e : all) {
      values[e.operand] = tabulate(K_, [&](Index k) {
        return e.norm * weights_[k] *
               dot(Z.rows, mixed.row(e.a * K_ + k), basis_.row(e.b * K_ + k));
      });
    }
    return values;
  }

  std::unique_ptr<Structure> congruent(const View<double> &S) const override {
    return std::make_unique<Samples>(basis_ * S.t(), weights_);
  }

  void add_schur(const Operands &operands, const View<double> &S, Couplings &) const override {
    const Matrix<double> G = kernel();
    const std::vector<Entry> all = entries(operands);
    std::vector<std::optional<Pullback>> columns(all.size());
    in_parallel(all.size(), std::pow(double(all.size() * K_), 2) * double(K_), [&](Index column) {
      const Entry &q = all[column];
      Pullback &pullback = columns[column].emplace(operands, operands[q.operand]);
      Matrix<double> block(K_, K_, Unset{});
      for (Index row = 0; row <= column; ++row) {
        const Entry &p = all[row];
        const double factor = p.norm * q.norm / (row == column ? 4 : 2);
        for (Index k = 0; k < K_; ++k) {
          const double *a = G.row(p.a * K_ + k), *b = G.row(p.b * K_ + k);
          const double weight = factor * weights_[k];
          for_each_register<double>(K_, [&](Index l, Index count) {
            auto at = [&](const double *from, Index part) {
              return load(from + part * K_ + l, count);
            };
            const Lanes products = at(a, q.a) * at(b, q.b) + at(a, q.b) * at(b, q.a);
            store(block.row(k) + l, count, weight * at(weights_.data(), 0) * products);
          });
        }
        pullback.add(operands[p.operand], block);
      }
      pullback.close();
    });
    for (const auto &pullback : columns) pullback->add_to(S);
  }

 protected:
  // The inner products of all rows of the basis.
  virtual Matrix<double> kernel() const {
    Matrix<double> G(basis_.rows, basis_.rows, Unset{});
    set_symmetric(basis_, basis_.t(), G);
    return G;
  }

  struct Entry {
    Index operand, a, b;
    double norm;
  };

  // Those that depend on any unknown.
  std::vector<Entry> entries(const Operands &operands) const {
    std::vector<Entry> found;
    for (Index a = 0, e = 0; a < n_; ++a)
      for (Index b = a; b < n_; ++b, ++e)
        if (operands[e].unknowns.size()) found.push_back({e, a, b, a == b ? 1.0 : kRoot2});
    return found;
  }

  Index K_, n_;
  Matrix<double> basis_;
  Vector<double> weights_;
};

}  // namespace difflmi
