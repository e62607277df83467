// A block that brings its own Schur complement.
#pragma once

#include <memory>
#include <optional>
#include <random>

#include "operators/couplings.h"
#include "operators/dense.h"

namespace difflmi {

using Values = std::vector<Vector<double>>;  // one vector per operand

// A linear map from some operands to a symmetric matrix.
struct Structure {
  virtual ~Structure() = default;
  // Sets M to the map's value.
  virtual void apply(const Operands &, const Values &, const View<double> &M) const = 0;
  virtual Values adjoint(const Operands &, const View<double> &Z) const = 0;
  // The map whose values are S (·) Sᵀ.
  virtual std::unique_ptr<Structure> congruent(const View<double> &S) const = 0;
  // Adds tr(Fᵢ Fⱼ) over the unknowns to S + Sᵀ, or leaves it to the couplings.
  virtual void add_schur(const Operands &, const View<double> &S, Couplings &) const = 0;
};

// One block: ±structure(operands), plus a dense part over a few unknowns.
struct Structured {
  Block block;
  double sign;
  std::unique_ptr<Structure> structure;
  std::shared_ptr<const Operands> operands;
  std::optional<Dense<double>> extra;

  // Sets the block of M to F(w).
  void apply(const Vector<double> &w, Vector<double> &M) const {
    Values values;
    for (const Operand &operand : *operands) values.push_back(sign * operand.push(w));
    structure->apply(*operands, values, block.of(M));
    if (extra) extra->apply(w, M);
  }

  // w += Fᵀ(Z).
  void adjoint(const Vector<double> &Z, Vector<double> &w) const {
    pull(Z, w);
    if (extra) extra->adjoint(Z, w);
  }

  Structured congruent(const Vector<double> &scalings) const {
    Structured result{block, sign, structure->congruent(block.of(scalings)), operands, {}};
    if (extra) result.extra = extra->congruent(scalings);
    return result;
  }

  void add_schur(const View<double> &S, Couplings &couplings) const {
    structure->add_schur(*operands, S, couplings);
    if (!extra) return;
    extra->add_schur(S);
    for (Index unknown : extra->unknowns()) {
      Vector<double> unit(S.rows), M(block.after(1).entry), cross(S.rows);
      unit[unknown] = 1.0;
      extra->apply(unit, M);
      pull(M, cross);
      add_scaled(S.rows, 1.0, cross.data(), S.row(unknown));
    }
  }

  // Estimates of `Dense::magnitudes`, from fixed random probes.
  void magnitudes(const Vector<double> &w, const Vector<double> &d, Vector<double> &rows,
                  Vector<double> &columns) const {
    constexpr int kProbes = 4;
    std::linear_congruential_engine<std::uint32_t, 1664525, 1013904223, 0> generator;
    auto uniform = [&] { return double(generator()) * 0x1p-32 - 0.5; };
    Vector<double> blocks(block.after(1).entry, Unset{});
    const View<double> M = block.of(blocks);
    const double *scale = d.data() + block.row;
    for (int probe = 0; probe < kProbes; ++probe) {
      apply(tabulate(w.size(), [&](Index k) { return 2 * uniform() * w[k]; }), blocks);
      for (Index i = 0; i < block.n; ++i)
        for (Index j = 0; j < block.n; ++j)
          rows[block.row + i] = max(rows[block.row + i], abs(M(i, j)) * scale[i] * scale[j]);
      for (Index i = 0; i < block.n; ++i)
        for (Index j = i; j < block.n; ++j) M(i, j) = M(j, i) = 2 * uniform() * scale[i] * scale[j];
      Vector<double> pulled(w.size());
      adjoint(blocks, pulled);
      for (Index k = 0; k < w.size(); ++k) columns[k] = max(columns[k], abs(pulled[k]) * w[k]);
    }
  }

 private:
  void pull(const Vector<double> &Z, Vector<double> &w) const {
    Values values = structure->adjoint(*operands, block.of(Z));
    for (std::size_t i = 0; i < values.size(); ++i) (*operands)[i].pull(sign, values[i], w);
  }
};

}  // namespace difflmi
