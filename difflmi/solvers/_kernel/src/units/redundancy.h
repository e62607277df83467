// Directions of w that no constraint sees. They make the Newton system singular, and if q changes
// along one, it is a certificate that the iteration would approach only slowly.
#pragma once

#include "algebra/cholesky.h"
#include "units/units.h"

namespace difflmi {

template <class T> class Redundancy {
 public:
  // Completes `units`, whose `redundant` so far marks the entries that have no coefficient.
  static void find(const Problem<T> &problem, Units<T> &units) {
    const Index x = problem.x, y = problem.size - x, packed = problem.blocks.packed;
    Redundancy search(problem, units);
    auto coupling = [&](Index i, Index k) { return problem.A(i, k) * units.w[x + i] * units.w[k]; };

    const Vector<Index> of_x = tabulate(x, [](Index k) { return k; });
    search.unused_ray(of_x);
    if (problem.dense) {
      Matrix<T> rows(x, packed + y + problem.P.rows);
      problem.F.congruent(problem.blocks.diagonal(units.d)).write_rows(units.w, rows);
      for (Index k = 0; k < x; ++k)
        for (Index i = 0; i < y; ++i) rows(k, packed + i) = coupling(i, k);
      // These columns have the null space of P, and the size of its square root.
      for (Index j = 0; j < problem.P.rows; ++j) {
        const T ratio = units.typical.primal / units.typical.dual;
        const T root = sqrt(ratio / positive_or_one(problem.P(j, j)));
        for (Index k = 0; k < x; ++k) rows(k, packed + y + j) = units.w[k] * problem.P(j, k) * root;
      }
      search.dependence(of_x, rows);
    }
    if (const Vector<Index> &plain = problem.plain_equalities; plain.size()) {
      Matrix<T> rows(plain.size(), x);
      for (Index i = 0; i < plain.size(); ++i)
        for (Index k = 0; k < x; ++k) rows(i, k) = coupling(plain[i] - x, k);
      search.unused_ray(plain);
      search.dependence(plain, rows);
    }
    units.ray = units.ray * units.w;
  }

 private:
  static constexpr double kShift = 1e-14, kPivot = 1e-10, kRay = 1e-7;

  Redundancy(const Problem<T> &problem, Units<T> &units) : units_(units), q_(problem.q * units.w) {
    units.ray = Vector<T>(problem.size);
  }

  Vector<T> q_at(const Vector<Index> &places) const {
    return tabulate(places.size(), [&](Index i) { return q_[places[i]]; });
  }

  // An unused entry has no unit of its own, so only rounding noise in its cost is let pass.
  void unused_ray(const Vector<Index> &places) {
    const T noise = 1e-13 * largest(q_at(places));
    for (Index k : places)
      units_.ray[k] = where(units_.redundant[k] > 0.0 && abs(q_[k]) > noise, -q_[k], 0.0);
  }

  // Marks the rows that earlier ones span, and looks for a vanishing combination v with qᵀv < 0.
  void dependence(const Vector<Index> &places, const View<T> &rows) {
    const Index n = rows.rows;
    Matrix<T> H(n, n);
    set_product(1.0, rows, rows.t(), H, kUpper);
    const Upper<T> factor = gram_factor(std::move(H), Vector<T>(n, all_of<T>(kShift * kShift)),
                                        rows.columns, [&](const View<T> &G) { copy(rows, G); });
    // The tiny shift lets the part of q in the null space outweigh all the rest.
    const Vector<T> q = q_at(places);
    Vector<T> v =
        tabulate(n, [&](Index i) { return where(units_.redundant[places[i]] > 0.0, 0.0, -q[i]); });
    factor.solve_gram(v.data());
    Vector<T> image(rows.columns);
    add_transposed_image(all_of<T>(1.0), rows, v.data(), image.data());

    Mask<T> singular{};
    for (Index i = 0; i < n; ++i) {
      const Mask<T> spanned = factor.R(i, i) < kPivot;
      units_.redundant[places[i]] = where(spanned, 1.0, units_.redundant[places[i]]);
      singular = singular || spanned;
    }
    const T error = largest(image) + kShift / 10 * largest(v);
    const Mask<T> found = singular && error * largest(q) < -kRay * dot(q, v);
    for (Index i = 0; i < n; ++i) units_.ray[places[i]] = where(found, v[i], units_.ray[places[i]]);
  }

  Units<T> &units_;
  const Vector<T> q_;
};

}  // namespace difflmi
