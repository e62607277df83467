// The map F from the unknowns to all blocks.
#pragma once

#include "operators/structure.h"

namespace difflmi {

// Structures are for single problems. One that is small enough for lanes is stored densely.
template <class T> struct LinearMap {
  Index size = 0, entries = 0;
  std::vector<Dense<T>> dense;
  std::vector<Structured> structured;

  Vector<T> apply(const Vector<T> &w) const {
    Vector<T> M(entries);
    for (const Dense<T> &part : dense) part.apply(w, M);
    if constexpr (kIsSingle<T>) for_each_structured([&](Index i) { structured[i].apply(w, M); });
    return M;
  }

  Vector<T> adjoint(const Vector<T> &Z) const {
    Vector<T> w(size);
    for (const Dense<T> &part : dense) part.adjoint(Z, w);
    if constexpr (kIsSingle<T>) {
      std::vector<Vector<T>> parts(structured.size(), Vector<T>(size));
      for_each_structured([&](Index i) { structured[i].adjoint(Z, parts[i]); });
      for (const Vector<T> &part : parts) w.add(1.0, part);
    }
    return w;
  }

  // The map whose values are S (·) Sᵀ.
  LinearMap congruent(const Vector<T> &S) const {
    LinearMap result{size, entries, {}, std::vector<Structured>(structured.size())};
    result.dense.reserve(dense.size());
    for (const Dense<T> &part : dense) result.dense.push_back(part.congruent(S));
    if constexpr (kIsSingle<T>)
      for_each_structured([&](Index i) { result.structured[i] = structured[i].congruent(S); });
    return result;
  }

  // The matrix tr(Fᵢ Fⱼ), in its upper triangle.
  Matrix<T> schur() const {
    Matrix<T> S(size, size);
    for (const Dense<T> &part : dense) part.add_schur(S);
    if constexpr (kIsSingle<T>) {
      Couplings couplings;
      for (const Structured &part : structured) part.add_schur(S, couplings);
      couplings.finish(S);
    }
    // A band of rows at a time, so that the columns are read by whole cache lines.
    for (Index top = 0; top < size; top += 8)
      for (Index j = top; j < size; ++j)
        for (Index i = top; i < top + 8 && i <= j; ++i) S.row(i)[j] += S.row(j)[i];
    return S;
  }

  // Fills a zero G with a row per unknown, whose inner products are those of weights[k] Fₖ. The
  // map must be dense.
  void write_rows(const Vector<T> &weights, const View<T> &G) const {
    for (const Dense<T> &part : dense) part.write_rows(weights, G);
  }

  // See `Dense::magnitudes`.
  void magnitudes(const Vector<T> &w, const Vector<T> &d, Vector<T> &rows,
                  Vector<T> &columns) const {
    for (const Dense<T> &part : dense) part.magnitudes(w, d, rows, columns);
    if constexpr (kIsSingle<T>) {
      std::vector<Vector<T>> parts(structured.size(), Vector<T>(size));
      for_each_structured([&](Index i) { structured[i].magnitudes(w, d, rows, parts[i]); });
      for (const Vector<T> &part : parts)
        for (Index k = 0; k < size; ++k) columns[k] = max(columns[k], part[k]);
    }
  }

 private:
  template <class F> void for_each_structured(F task) const {
    double work = 0;
    for (const Structured &part : structured) work += 4 * std::pow(part.block.n, 3);
    in_parallel(structured.size(), work, task);
  }
};

}  // namespace difflmi
