// The blocks of a problem. One vector holds a whole matrix per block, end to end, and another
// kind holds a number per row.
#pragma once

#include <vector>

#include "algebra/product.h"

namespace difflmi {

struct Block {
  Index n;
  Index entry, row, packed;  // where it starts among all entries, rows and upper triangles
  bool is_gram;              // it depends on y, and its multiplier is a Gram matrix

  template <class T> View<T> of(const Vector<T> &blocks) const {
    return view(blocks.data() + entry, n, n);
  }
  Index diagonal(Index i) const { return entry + i * (n + 1); }
  Index triangle() const { return n * (n + 1) / 2; }
  // The block of the same size that lies `count` further on.
  Block after(Index count) const {
    return {n, entry + count * n * n, row + count * n, packed + count * triangle(), is_gram};
  }
};

struct Blocks : std::vector<Block> {
  Index entries = 0, degree = 0, packed = 0;
  bool has_gram = false;
  double cubes = 0;

  void append(Index n, bool is_gram) {
    push_back({n, entries, degree, packed, is_gram});
    entries += n * n;
    degree += n;
    packed += back().triangle();
    has_gram |= is_gram;
    cubes += double(n * n) * double(n);
  }

  // Calls task(block) for each block, in any order. It takes as long as `products` of its size.
  template <class F> void for_each(double products, F task) const {
    in_parallel(size(), products * cubes, [&](Index i) { task((*this)[i]); });
  }

  // Adds entry(r) to the diagonal in each row r.
  template <class T, class F> void add_diagonal(Vector<T> &M, F entry) const {
    for (const Block &block : *this)
      for (Index i = 0; i < block.n; ++i) M[block.diagonal(i)] += entry(block.row + i);
  }

  template <class T> Vector<T> diagonal(const Vector<T> &d) const {
    Vector<T> M(entries);
    add_diagonal(M, [&](Index r) { return d[r]; });
    return M;
  }

  // The matrices d dᵀ, so that M * outer(d) is diag(d) M diag(d).
  template <class T> Vector<T> outer(const Vector<T> &d) const {
    Vector<T> M(entries, Unset{});
    for (const Block &block : *this)
      for (Index i = 0; i < block.n; ++i)
        for (Index j = 0; j < block.n; ++j) block.of(M)(i, j) = d[block.row + i] * d[block.row + j];
    return M;
  }

  // S M Sᵀ in each block.
  template <class T> Vector<T> congruence(const Vector<T> &S, const Vector<T> &M) const {
    Vector<T> result(entries, Unset{});
    for_each(2, [&](const Block &block) {
      if (Index i = block.entry; block.n == 1) {
        result[i] = S[i] * M[i] * S[i];
      } else {
        set_symmetric(block.of(S) * block.of(M), block.of(S).t(), block.of(result));
      }
    });
    return result;
  }
};

}  // namespace difflmi
