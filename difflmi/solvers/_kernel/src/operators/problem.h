// The standard form of `_conic/problem.py`: with w = (x, y), an optimum satisfies
//
//     s = h + F(w) ⪰ 0,   z ⪰ 0,   Fᵀ(z) + K w = q,   s z = 0,   where K = [[-P, Aᵀ], [-A, 0]].
#pragma once

#include "operators/linear_map.h"

namespace difflmi {

template <class T> struct Point {
  Vector<T> w, z;
};

template <class T> void assign_if(Mask<T> mask, Point<T> &to, const Point<T> &from) {
  assign_if(mask, to.w, from.w);
  assign_if(mask, to.z, from.z);
}

// The solution of a similar problem.
template <class T> struct WarmStart {
  Point<T> point;
  Vector<T> slack;
  Mask<T> usable;
};

template <class T> struct Problem {
  Index x, size;  // the lengths of x and of w
  bool dense;     // every coefficient is stored, and more is spent on accuracy
  Blocks blocks;
  T offset;  // the objective's constant
  Vector<T> q, h;
  Matrix<T> A, P;  // the objective's curvature P has no rows unless it is quadratic
  LinearMap<T> F;
  Vector<Index> plain_equalities;  // the entries of y that no block depends on
  std::optional<WarmStart<T>> warm_start;

  bool has_equalities() const { return size > x; }

  bool is_quadratic() const { return P.rows > 0; }

  Mask<T> has_objective() const {
    T top = largest(q, 0, x);
    for (Index k = 0; k < P.rows; ++k) top = max(top, P(k, k));
    return top > 0.0;
  }

  // (P x, 0).
  Vector<T> curved(const Vector<T> &w) const {
    Vector<T> v(size);
    add_image(all_of<T>(1.0), P, w.data(), v.data());
    return v;
  }

  // v += K w.
  void add_coupled(const Vector<T> &w, Vector<T> &v) const {
    add_transposed_image(all_of<T>(1.0), A, w.data() + x, v.data());
    add_image(all_of<T>(-1.0), A, w.data(), v.data() + x);
    add_image(all_of<T>(-1.0), P, w.data(), v.data());
  }

  // τ h + F(w).
  Vector<T> slack(const Vector<T> &w, T tau) const {
    Vector<T> s = F.apply(w);
    s.add(tau, h);
    return s;
  }

  // The linear terms of the objectives.
  T primal_objective(const Point<T> &point) const { return dot(x, q.data(), point.w.data()); }
  T dual_objective(const Point<T> &point) const {
    return -dot(size - x, q.data() + x, point.w.data() + x) - dot(h, point.z);
  }
};

}  // namespace difflmi
