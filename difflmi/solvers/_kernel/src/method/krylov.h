// Refinement by generalised conjugate residuals. Near an optimum, rounding swamps the smallest
// eigenvalues of a Schur complement, and plain iterative refinement stops gaining.
#pragma once

#include "operators/problem.h"

namespace difflmi {

// Improves `best`, which leaves `residual`, until the residual's norm is at most `goal`.
//
// `correction(residual)` is an approximate change of the point, and `image(change)` its effect on
// the residual. Changes are kept as they were computed and combined only at the end, since their
// rounding errors are far larger than the residual that is sought.
template <class T, class Correction, class Image>
void refine(Point<T> &best, Vector<T> residual, T goal, Correction correction, Image image) {
  constexpr Index kDepth = 30;
  std::vector<Point<T>> changes;
  // Row i of `mixes` combines the changes into one whose image is row i of the orthonormal
  // `images`.
  std::vector<Vector<T>> mixes, images;
  Vector<T> weights(kDepth);
  for (Index count = 0; count < kDepth; ++count) {
    const Mask<T> going = sqrt(dot(residual, residual)) > goal;
    if (!any(going)) break;
    changes.push_back(correction(residual));

    Vector<T> fresh = image(changes.back()), mix(kDepth);
    mix[count] = all_of<T>(1.0);
    for (Index i = 0; i < count; ++i) {
      const T overlap = dot(images[i], fresh);
      fresh.add(-overlap, images[i]);
      mix.add(-overlap, mixes[i]);
    }
    const T square = dot(fresh, fresh),
            scale = where(going && square > 0.0, 1.0 / sqrt(square), 0.0);
    images.push_back(scale * fresh);
    mixes.push_back(scale * mix);
    const T length = -dot(images.back(), residual);
    residual.add(length, images.back());
    weights.add(length, mixes.back());
  }
  if (changes.empty()) return;
  Point<T> total{Vector<T>(best.w.size()), Vector<T>(best.z.size())};
  for (std::size_t i = 0; i < changes.size(); ++i) {
    total.w.add(weights[i], changes[i].w);
    total.z.add(weights[i], changes[i].z);
  }
  best = {best.w + total.w, best.z + total.z};
}

}  // namespace difflmi
