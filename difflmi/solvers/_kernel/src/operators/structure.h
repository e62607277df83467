// A block that brings its own Schur complement.
#pragma once

#include <algorithm>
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

  // The same map with its coefficients stored, unless all are zero. There are `size` unknowns.
  std::optional<Dense<double>> stored(Index size) const {
    const Index area = block.n * block.n;
    Vector<double> enters(size), unit(size), M(block.after(1).entry, Unset{});
    for (const Operand &operand : *operands)
      for (Index k : operand.unknowns) enters[k] = 1.0;
    if (extra)
      for (Index k : extra->unknowns()) enters[k] = 1.0;
    std::vector<Index> used;
    Matrix<double> rows(std::count(enters.begin(), enters.end(), 1.0), area, Unset{});
    for (Index k = 0; k < size; ++k) {
      if (enters[k] == 0.0) continue;
      unit[k] = 1.0;
      apply(unit, M);
      unit[k] = 0.0;
      if (largest(M, block.entry, block.entry + area) == 0.0) continue;
      std::copy_n(M.data() + block.entry, area, rows.row(used.size()));
      used.push_back(k);
    }
    if (used.empty()) return std::nullopt;
    Matrix<double> entries(area, used.size());
    copy(rows.row_range(0, used.size()).t(), entries);
    return Dense<double>(block, 1, tabulate(used.size(), [&](Index i) { return used[i]; }),
                         std::move(entries));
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
