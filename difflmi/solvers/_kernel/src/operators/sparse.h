// Structures in which each unknown fills a few entries of a matrix.
#pragma once

#include <algorithm>
#include <tuple>

#include "operators/kronecker.h"

namespace difflmi {

// Σ weight x (vᵢ vⱼᵀ + vⱼ vᵢᵀ) over a list of entries, where x is one number of the last operand.
class Sparse : public Structure {
 public:
  struct Entry {
    Index i, j, owner;
    double weight;
  };

  // The entries, with those of each unknown side by side. The unknowns with the most come first.
  struct Pattern {
    explicit Pattern(std::vector<Entry> given) : entries(std::move(given)) {
      std::map<Index, Index> counts;
      for (const Entry &e : entries) ++counts[e.owner];
      std::sort(entries.begin(), entries.end(), [&](const Entry &a, const Entry &b) {
        return std::tuple(-counts[a.owner], a.owner, a.i, a.j) <
               std::tuple(-counts[b.owner], b.owner, b.i, b.j);
      });
      for (std::size_t e = 0; e < entries.size(); e += counts[entries[e].owner])
        starts.push_back(e);
      starts.push_back(entries.size());
    }

    Index unknowns() const { return Index(starts.size()) - 1; }
    const Entry *begin(Index k) const { return entries.data() + starts[k]; }

    std::vector<Entry> entries;
    std::vector<Index> starts;
  };

  // The rows of `basis` are the vectors v. Without any, they are the unit vectors.
  Sparse(std::shared_ptr<const Pattern> pattern, Matrix<double> basis)
      : pattern_(std::move(pattern)), basis_(std::move(basis)) {}

  void apply(const Operands &, const Values &values, const View<double> &M) const override {
    const Vector<double> &x = values.back();
    if (!basis_.rows) {
      for (Index i = 0; i < M.rows; ++i) std::fill_n(M.row(i), M.columns, 0.0);
      for (const Entry &e : pattern_->entries) {
        M(e.i, e.j) += e.weight * x[e.owner];
        M(e.j, e.i) += e.weight * x[e.owner];
      }
      return;
    }
    auto value = [&](const Entry &e) { return e.weight * x[e.owner]; };
    set_congruence(basis_, pattern_->begin(0), pattern_->begin(pattern_->unknowns()), value, M);
  }

  Values adjoint(const Operands &operands, const View<double> &Z) const override {
    Values values;
    for (const Operand &operand : operands) values.emplace_back(operand.size);
    auto collect = [&](auto entry) {
      for (const Entry &e : pattern_->entries) values.back()[e.owner] += 2 * e.weight * entry(e);
    };
    if (!basis_.rows) {
      collect([&](const Entry &e) { return Z(e.i, e.j); });
    } else {
      const Matrix<double> mixed = basis_ * Z;
      collect([&](const Entry &e) { return dot(Z.rows, mixed.row(e.i), basis_.row(e.j)); });
    }
    return values;
  }

  Sparse scaled(const View<double> &S) const {
    return {pattern_, basis_.rows ? basis_ * S.t() : Matrix<double>(S.t())};
  }
  std::unique_ptr<Structure> congruent(const View<double> &S) const override {
    return std::make_unique<Sparse>(scaled(S));
  }

  // Each unknown meets those after it, entry by entry, or through its whole matrix if that is
  // quicker. The map must have a basis, as it has once it is scaled.
  void add_schur(const Operands &operands, const View<double> &S, Couplings &) const override {
    const Pattern &pattern = *pattern_;
    const Vector<Index> &unknowns = operands.back().unknowns;
    const Index p = basis_.rows, count = pattern.unknowns();
    Matrix<double> G(p, p, Unset{});
    set_symmetric(basis_, basis_.t(), G);
    const double total = double(pattern.entries.size());
    in_parallel(count, kLookup * total * total / 2, [&](Index k) {
      const Entry *first = pattern.begin(k), *last = pattern.begin(k + 1);
      const Entry *end = pattern.begin(count);
      double *row = S.row(unknowns[first->owner]);
      auto collect = [&](double scale, auto entry) {
        for (const Entry *f = first; f < last; ++f)
          row[unknowns[f->owner]] += scale * f->weight * entry(*f);
        for (const Entry *f = last; f < end; ++f)
          row[unknowns[f->owner]] += 2 * scale * f->weight * entry(*f);
      };
      const Index own = last - first, touched = std::min(p, 2 * own);
      if (kLookup * (own - 1) * (end - first) > touched * p * p / 2 + 4 * p * p) {
        Matrix<double> U(p, p, Unset{});
        set_congruence(G, first, last, [](const Entry &e) { return e.weight; }, U);
        return collect(1.0, [&](const Entry &f) { return U(f.i, f.j); });
      }
      for (const Entry *e = first; e < last; ++e) {
        const double *a = G.row(e->i), *b = G.row(e->j);
        collect(e->weight, [&](const Entry &f) { return a[f.i] * b[f.j] + a[f.j] * b[f.i]; });
      }
    });
  }

  // Calls visit(owner, V, C) per unknown, whose coefficient is Vᵀ C V. The map must have a basis.
  template <class F> void for_each_coefficient(F visit) const {
    for (Index k = 0; k < pattern_->unknowns(); ++k) {
      const Entry *first = pattern_->begin(k), *last = pattern_->begin(k + 1);
      const Touched touched(basis_, first, last);
      Matrix<double> C(touched.rows.rows, touched.rows.rows);
      for (const Entry *e = first; e < last; ++e) {
        C(touched.place[e->i], touched.place[e->j]) += e->weight;
        C(touched.place[e->j], touched.place[e->i]) += e->weight;
      }
      visit(first->owner, touched.rows, C);
    }
  }

 private:
  // A pair of entries takes as long as this many multiplications of a matrix product.
  static constexpr Index kLookup = 30;

  // The rows of a matrix that some entries refer to, and the place of each among them.
  struct Touched {
    Touched(const View<double> &V, const Entry *first, const Entry *last) : place(V.rows, -1) {
      Index count = 0;
      for (const Entry *e = first; e < last; ++e)
        for (Index i : {e->i, e->j})
          if (place[i] < 0) place[i] = count++;
      rows = Matrix<double>(count, V.columns, Unset{});
      for (Index i = 0; i < V.rows; ++i)
        if (place[i] >= 0) std::copy_n(V.row(i), V.columns, rows.row(place[i]));
    }

    Vector<Index> place;
    Matrix<double> rows;
  };

  // M = Σ value(e) (vᵢ vⱼᵀ + vⱼ vᵢᵀ) over some entries, for the rows v of V.
  template <class F>
  static void set_congruence(const View<double> &V, const Entry *first, const Entry *last, F value,
                             const View<double> &M) {
    const Touched touched(V, first, last);
    Matrix<double> mixed(touched.rows.rows, V.columns);
    for (const Entry *e = first; e < last; ++e) {
      add_scaled(V.columns, value(*e), V.row(e->j), mixed.row(touched.place[e->i]));
      add_scaled(V.columns, value(*e), V.row(e->i), mixed.row(touched.place[e->j]));
    }
    set_symmetric(touched.rows.t(), mixed, M);
  }

  std::shared_ptr<const Pattern> pattern_;
  Matrix<double> basis_;
};

// The sum of Kronecker terms and a sparse matrix.
class Mixed : public Structure {
 public:
  Mixed(std::unique_ptr<Structure> kronecker, Sparse sparse)
      : kronecker_(std::move(kronecker)), sparse_(std::move(sparse)) {}

  void apply(const Operands &operands, const Values &values, const View<double> &M) const override {
    Matrix<double> part(M.rows, M.rows, Unset{});
    kronecker_->apply(operands, values, M);
    sparse_.apply(operands, values, part);
    for (Index i = 0; i < M.rows; ++i) add_scaled(M.rows, 1.0, part.row(i), M.row(i));
  }

  Values adjoint(const Operands &operands, const View<double> &Z) const override {
    Values values = kronecker_->adjoint(operands, Z);
    values.back() = std::move(sparse_.adjoint(operands, Z).back());
    return values;
  }

  std::unique_ptr<Structure> congruent(const View<double> &S) const override {
    return std::make_unique<Mixed>(kronecker_->congruent(S), sparse_.scaled(S));
  }

  void add_schur(const Operands &operands, const View<double> &S,
                 Couplings &couplings) const override {
    kronecker_->add_schur(operands, S, couplings);
    sparse_.add_schur(operands, S, couplings);
    sparse_.for_each_coefficient([&](Index owner, const View<double> &V, const View<double> &C) {
      const Values values = kronecker_->congruent(V)->adjoint(operands, C);
      double *row = S.row(operands.back().unknowns[owner]);
      for (std::size_t i = 0; i + 1 < operands.size(); ++i)
        add_scaled(operands[i].size, 1.0, values[i].data(), row + operands[i].unknowns[0]);
    });
  }

 private:
  std::unique_ptr<Structure> kronecker_;
  Sparse sparse_;
};

}  // namespace difflmi
