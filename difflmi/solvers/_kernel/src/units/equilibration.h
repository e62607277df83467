// Ruiz scaling of the coefficients, by congruence within each block.
#pragma once

#include "units/redundancy.h"
#include "units/unit_fit.h"

namespace difflmi {

// The geometric mean and the maximum of some magnitudes, leaving out zeros and rounding noise.
template <class T> void set_range(const std::vector<T> &sizes, T &typical, T &largest) {
  T top{}, logs{}, count{};
  for (T size : sizes) top = max(top, size);
  for (T size : sizes) {
    const Mask<T> kept = size > 1e-12 * top;
    if (any(kept)) logs += log(where(kept, size, 1.0));
    count += where(kept, 1.0, 0.0);
  }
  typical = exp(logs / max(count, 1.0));
  largest = positive_or_one(top);
}

// An unknown that only the objective sees takes the unit that makes its curvature typical.
template <class T> void scale_by_curvature(const View<T> &P, Vector<T> &w, Vector<T> &columns) {
  std::vector<T> seen;
  for (Index k = 0; k < P.rows; ++k)
    seen.push_back(where(columns[k] > 0.0, P(k, k) * w[k] * w[k], 0.0));
  T typical, top;
  set_range(seen, typical, top);
  for (Index k = 0; k < P.rows; ++k) {
    const Mask<T> alone = columns[k] == 0.0 && P(k, k) > 0.0;
    w[k] = where(alone, sqrt(typical / P(k, k)), w[k]);
    columns[k] = where(alone, 1.0, columns[k]);
  }
}

// A quadratic objective turns primal sizes into dual ones and back, as `_with_curvature` in
// `_conic/equilibration.py` explains.
template <class T>
void widen_by_curvature(const Problem<T> &problem, const std::vector<T> &limits, Units<T> &units) {
  constexpr double kFarthest = 1e10;
  std::vector<T> curvatures;
  T limit{}, cost{}, curved_cost{}, curvature{}, typical, top;
  for (T size : limits) limit = max(limit, size);
  for (Index k = 0; k < problem.x; ++k) {
    const T c = abs(problem.q[k]) * units.w[k];
    curvatures.push_back(problem.P(k, k) * units.w[k] * units.w[k]);
    curvature = max(curvature, curvatures.back());
    cost = max(cost, c);
    curved_cost = max(curved_cost, where(curvatures.back() > 0.0, c, 0.0));
  }
  set_range(curvatures, typical, top);
  const T reach = curved_cost / top, own = units.largest.primal;
  const Mask<T> has_primal = limit > 0.0 || reach == 0.0, has_dual = cost > 0.0 || curvature == 0.0;
  const T slope = where(limit > 0.0, curvature * own, 0.0);
  units.typical.dual = where(has_dual, units.typical.dual, typical * units.typical.primal);
  units.largest.dual = where(has_dual, max(units.largest.dual, slope), top * own);
  units.typical.primal = where(has_primal, units.typical.primal, reach);
  units.largest.primal = where(has_primal, min(max(reach, own), kFarthest * own), reach);
}

template <class T> Units<T> equilibrate(const Problem<T> &problem) {
  constexpr int kSweeps = 8;
  const Index x = problem.x, size = problem.size, degree = problem.blocks.degree;
  Units<T> units{};
  Vector<T> &w = units.w, &d = units.d, rows, columns;
  w = Vector<T>(size, all_of<T>(1.0));
  d = Vector<T>(degree, all_of<T>(1.0));
  if (problem.dense) std::tie(w, d) = UnitFit<T>(problem).units();

  for (int sweep = 0; sweep < kSweeps; ++sweep) {
    rows = Vector<T>(degree);
    columns = Vector<T>(size);
    for (Index i = x; i < size; ++i) {
      for (Index k = 0; k < x; ++k) {
        const T entry = abs(problem.A(i - x, k)) * w[i] * w[k];
        for (Index place : {i, k}) columns[place] = max(columns[place], entry);
      }
    }
    problem.F.magnitudes(w, d, rows, columns);
    for (Index r = 0; r < degree; ++r) d[r] /= sqrt(sqrt(positive_or_one(rows[r])));
    for (Index k = 0; k < size; ++k) w[k] /= sqrt(positive_or_one(columns[k]));
  }
  scale_by_curvature<T>(problem.P, w, columns);

  const Vector<T> scaled = problem.h * problem.blocks.outer(d);
  Vector<T> constants(degree);
  for (const Block &block : problem.blocks)
    for (Index i = 0, start = block.entry; i < block.n; ++i, start += block.n)
      constants[block.row + i] = largest(scaled, start, start + block.n);
  std::vector<T> primal, dual;
  for (Index k = 0; k < size; ++k) (k < x ? dual : primal).push_back(abs(problem.q[k]) * w[k]);
  for (Index r = 0; r < degree; ++r) primal.push_back(where(rows[r] > 0.0, constants[r], 0.0));
  set_range(primal, units.typical.primal, units.largest.primal);
  set_range(dual, units.typical.dual, units.largest.dual);
  if (problem.is_quadratic()) widen_by_curvature(problem, primal, units);
  // A row that no unknown enters has no unit yet: give it the one that makes it typical.
  for (Index r = 0; r < degree; ++r) {
    const Mask<T> has_unit = rows[r] > 0.0 || constants[r] == 0.0;
    d[r] *= where(has_unit, 1.0, sqrt(units.typical.primal / constants[r]));
  }
  units.redundant = tabulate(size, [&](Index k) { return where(columns[k] == 0.0, 1.0, 0.0); });
  Redundancy<T>::find(problem, units);
  return units;
}

}  // namespace difflmi
