// Units in which the problem's coefficients are all near one. The data is never rescaled: they
// only choose the starting point and the norms in which errors are measured.
#pragma once

#include "operators/problem.h"

namespace difflmi {

template <class T> struct Sides {
  T primal, dual;
};

// In these units the unknowns are w / `w`, and a block s is diag(d) s diag(d).
template <class T> struct Units {
  Vector<T> w, d;
  Sides<T> typical, largest;  // of the constants
  Vector<T> redundant;        // 1 for an entry of w that others can stand in for
  Vector<T> ray;              // a direction that no constraint sees and q opposes, or zero

  // The largest entry of the point's primal part and of its dual part.
  Sides<T> sizes(const Problem<T> &problem, const Point<T> &point) const {
    Sides<T> result{};
    for (Index k = 0; k < problem.size; ++k) {
      T &side = k < problem.x ? result.primal : result.dual;
      side = max(side, abs(point.w[k] / w[k]));
    }
    for (const Block &block : problem.blocks) {
      T &side = block.is_gram ? result.primal : result.dual;
      for (Index i = 0; i < block.n; ++i)
        side = max(side, abs(point.z[block.diagonal(i)]) / (d[block.row + i] * d[block.row + i]));
    }
    return result;
  }

  // The sizes against which quantities count as small: the point's own, within the data's range.
  Sides<T> natural(const Sides<T> &own) const {
    return {min(max(own.primal, typical.primal), largest.primal),
            min(max(own.dual, typical.dual), largest.dual)};
  }
};

}  // namespace difflmi
