// Samples whose basis is Vₖ = I ⊗ vₖᵀ for cosines and sines vₖ, so that each block of the value is
// the real form of a Toeplitz matrix.
//
// For Toeplitz Fᵢ and Fⱼ, tr(Fᵢ W Fⱼ W) is a two-dimensional correlation of blocks of W. The waves
// transform each block along both axes, the correlation becomes the entrywise product that
// `Samples` forms, and the Jacobian transforms back. Block by block, the transforms take an n-th of
// the work of a general basis.
#pragma once

#include "operators/samples.h"

namespace difflmi {

class Toeplitz : public Samples {
 public:
  // `waves` has the rows vₖ. The basis is already multiplied by the transpose of `scaling`.
  Toeplitz(Matrix<double> basis, Vector<double> weights, Matrix<double> waves,
           Matrix<double> scaling = {})
      : Samples(std::move(basis), std::move(weights)), waves_(std::move(waves)),
        scaling_(std::move(scaling)) {}

  // Until it is scaled, each entry of the samples fills one block of the value.
  void apply(const Operands &operands, const Values &values, const View<double> &M) const override {
    if (scaling_.rows) return Samples::apply(operands, values, M);
    for (Index i = 0; i < M.rows; ++i) std::fill_n(M.row(i), M.columns, 0.0);
    for (const Entry &e : entries(operands)) {
      Matrix<double> weighted(K_, waves_.columns);
      for (Index k = 0; k < K_; ++k)
        add_scaled(waves_.columns, values[e.operand][k] * weights_[k] / e.norm, waves_.row(k),
                   weighted.row(k));
      set_symmetric(waves_.t(), weighted, block_of(M, e));
    }
    mirror(M);
  }

  Values adjoint(const Operands &operands, const View<double> &Z) const override {
    if (scaling_.rows) return Samples::adjoint(operands, Z);
    Values values(operands.size());
    for (const Entry &e : entries(operands)) {
      const Matrix<double> mixed = waves_ * block_of(Z, e);
      values[e.operand] = tabulate(K_, [&](Index k) {
        return e.norm * weights_[k] * dot(waves_.columns, mixed.row(k), waves_.row(k));
      });
    }
    return values;
  }

  std::unique_ptr<Structure> congruent(const View<double> &S) const override {
    Matrix<double> basis = transform(S.t());
    return std::make_unique<Toeplitz>(std::move(basis), weights_, Matrix<double>(waves_),
                                      Matrix<double>(S));
  }

 private:
  View<double> block_of(const View<double> &M, const Entry &e) const {
    const Index q = waves_.columns;
    return M.block(e.a * q, e.b * q, q, q);
  }

  Matrix<double> kernel() const override {
    Matrix<double> W(scaling_.rows, scaling_.rows, Unset{});
    set_symmetric(scaling_.t(), scaling_, W);
    return transform(transform(W).t());
  }

  // (I ⊗ waves) M.
  Matrix<double> transform(const View<double> &M) const {
    const Index q = waves_.columns;
    Matrix<double> result(n_ * K_, M.columns, Unset{});
    for (Index a = 0; a < n_; ++a)
      set_product(1.0, waves_, M.row_range(a * q, q), result.row_range(a * K_, K_));
    return result;
  }

  Matrix<double> waves_, scaling_;
};

}  // namespace difflmi
