// Builds the operators from a call's arrays. Coefficients that are zero in every lane, which a
// trace cannot know, are left out.
#pragma once

#include "operators/linear_map.h"
#include "operators/sparse.h"
#include "operators/toeplitz.h"
#include "runtime/stream.h"

namespace difflmi {

enum OperatorKind { kDense, kKronecker, kSamples, kToeplitz, kSparse, kMixed };

template <class T> Vector<Index> read_indices(Stream<T> &in) {
  std::vector<Index> found;
  for (Index ranges = in.integer(); ranges > 0; --ranges)
    for (Index i = in.integer(), stop = in.integer(); i < stop; ++i) found.push_back(i);
  return tabulate(found.size(), [&](Index i) { return found[i]; });
}

// Stored coefficients of shape (blocks, unknowns, n, n).
template <class T> class Coefficients {
 public:
  Coefficients(Stream<T> &in, Block first, Index count)
      : first_(first), area_(first.n * first.n), unknowns_(read_indices(in)),
        values_(in.array(count * unknowns_.size() * area_)) {}

  // The positions of the unknowns that enter any of `count` blocks from b on.
  std::vector<Index> used(Index b, Index count) const {
    std::vector<Index> found;
    for (Index k = 0; k < unknowns_.size(); ++k) {
      Index i = b;
      while (i < b + count && values_.is_zero(start(i, k), area_)) ++i;
      if (i < b + count) found.push_back(k);
    }
    return found;
  }

  Dense<T> dense(Index b, Index count, const std::vector<Index> &used) const {
    Matrix<T> entries(count * area_, used.size());
    for (Index i = 0; i < count; ++i)
      for (Index k = 0; k < entries.columns; ++k)
        values_.read(start(b + i, used[k]), entries.block(i * area_, k, area_, 1));
    Vector<Index> own = tabulate(used.size(), [&](Index k) { return unknowns_[used[k]]; });
    return Dense<T>(first_.after(b), count, std::move(own), std::move(entries));
  }

 private:
  Index start(Index b, Index k) const { return (b * unknowns_.size() + k) * area_; }

  Block first_;
  Index area_;
  Vector<Index> unknowns_;
  Source<T> values_;
};

// Neighbours with the same unknowns share an operator, as all scalar inequalities do.
template <class T> void read_dense(Stream<T> &in, Block first, Index count, LinearMap<T> &F) {
  const Coefficients<T> coefficients(in, first, count);
  for (Index b = 0, run = 0; b < count; b += run) {
    run = first.n == 1 ? count : 1;
    const std::vector<Index> used = coefficients.used(b, run);
    while (b + run < count && coefficients.used(b + run, 1) == used) ++run;
    if (!used.empty()) F.dense.push_back(coefficients.dense(b, run, used));
  }
}

// Appends an operand to each block's list, cut into `parts` equal operands.
inline void read_operand(Stream<double> &in, Index parts, std::vector<Operands> &lists) {
  const bool selects = in.integer(), symmetric = in.integer();
  const Index whole = in.integer(), size = whole / parts, count = lists.size();
  const Vector<Index> unknowns = read_indices(in);
  const Index k = unknowns.size();
  const Source<double> slopes = selects ? Source<double>{} : in.array(count * k * whole);
  for (Index b = 0; b < count; ++b) {
    for (Index part = 0; part < parts; ++part) {
      auto start = [&](Index row) { return (b * k + row) * whole + part * size; };
      std::vector<Index> rows;
      for (Index row = 0; row < k; ++row)
        if (selects ? row / size == part : !slopes.is_zero(start(row), size)) rows.push_back(row);
      Matrix<double> slope(selects ? 0 : rows.size(), size);
      for (Index i = 0; i < slope.rows; ++i) slopes.read(start(rows[i]), slope.row_range(i, 1));
      Vector<Index> own = tabulate(rows.size(), [&](Index i) { return unknowns[rows[i]]; });
      lists[b].push_back({size, selects, symmetric, std::move(own), std::move(slope)});
    }
  }
}

using Structures = std::vector<std::unique_ptr<Structure>>;

// Per operand, factors of shapes (blocks, terms, d, rows) and (blocks, terms, d, columns).
inline Structures read_kronecker(Stream<double> &in, Index d, std::vector<Operands> &lists) {
  struct Stack {
    Index first, count;
    Source<double> left, right;
  };
  const Index blocks = lists.size();
  std::vector<Kronecker::Term> terms;
  std::vector<Stack> stacks;
  Index lefts = 0, rights = 0;
  for (Index operand = 0, operands = in.integer(); operand < operands; ++operand) {
    const Index count = in.integer(), rows = in.integer(), columns = in.integer();
    stacks.push_back({Index(terms.size()), count, in.array(blocks * count * d * rows),
                      in.array(blocks * count * d * columns)});
    for (Index i = 0; i < count; ++i, lefts += rows, rights += columns)
      terms.push_back({operand, lefts, rights, rows, columns});
    read_operand(in, 1, lists);
  }
  for (Kronecker::Term &term : terms) term.right += lefts;
  Structures structures;
  for (Index b = 0; b < blocks; ++b) {
    Matrix<double> factors(lefts + rights, d);
    for (const Stack &stack : stacks) {
      for (Index i = 0; i < stack.count; ++i) {
        const Kronecker::Term &term = terms[stack.first + i];
        const Index start = (b * stack.count + i) * d;
        stack.left.read(start * term.rows, factors.row_range(term.left, term.rows).t());
        stack.right.read(start * term.columns, factors.row_range(term.right, term.columns).t());
      }
    }
    structures.push_back(std::make_unique<Kronecker>(terms, std::move(factors)));
  }
  return structures;
}

// A basis of shape (blocks, K, n, d) and weights of shape (blocks, K).
inline Structures read_samples(Stream<double> &in, Index d, bool toeplitz,
                               std::vector<Operands> &lists) {
  const Index blocks = lists.size(), K = in.integer(), n = in.integer();
  const Source<double> bases = in.array(blocks * K * n * d), all_weights = in.array(blocks * K);
  read_operand(in, n * (n + 1) / 2, lists);
  Structures structures;
  for (Index b = 0; b < blocks; ++b) {
    Matrix<double> basis(n * K, d);
    for (Index k = 0; k < K; ++k)
      bases.read((b * K + k) * n * d, {basis.row(k), n, d, K * basis.row_step, 1});
    Vector<double> weights = tabulate(K, [&](Index k) { return all_weights[b * K + k]; });
    if (toeplitz) {
      Matrix<double> waves(basis.block(0, 0, K, d / n));
      structures.push_back(std::make_unique<Toeplitz>(std::move(basis), weights, std::move(waves)));
    } else {
      structures.push_back(std::make_unique<Samples>(std::move(basis), weights));
    }
  }
  return structures;
}

// Rows, columns, owners and weights of shape (blocks, entries), and any basis (blocks, d, p). The
// sparse matrices are added to the `others`, if there are any.
inline Structures read_sparse(Stream<double> &in, Index d, std::vector<Operands> &lists,
                              Structures others) {
  const Index blocks = lists.size(), count = in.integer(), p = in.integer();
  const Source<double> rows = in.array(blocks * count), columns = in.array(blocks * count);
  const Source<double> owners = in.array(blocks * count), weights = in.array(blocks * count);
  const Source<double> bases = p ? in.array(blocks * d * p) : Source<double>{};
  read_operand(in, 1, lists);
  Structures structures;
  for (Index b = 0; b < blocks; ++b) {
    std::vector<Sparse::Entry> entries;
    for (Index e = b * count; e < (b + 1) * count; ++e)
      if (weights[e] != 0.0)
        entries.push_back({Index(rows[e]), Index(columns[e]), Index(owners[e]), weights[e]});
    Matrix<double> basis(p, d);
    if (p) bases.read(b * d * p, basis.t());
    Sparse sparse(std::make_shared<const Sparse::Pattern>(std::move(entries)), std::move(basis));
    if (others.empty()) {
      structures.push_back(std::make_unique<Sparse>(std::move(sparse)));
    } else {
      structures.push_back(std::make_unique<Mixed>(std::move(others[b]), std::move(sparse)));
    }
  }
  return structures;
}

inline void read_structured(Stream<double> &in, Index kind, Block first, Index count,
                            LinearMap<double> &F) {
  std::vector<Operands> lists(count);
  Structures structures;
  if (kind == kSamples || kind == kToeplitz)
    structures = read_samples(in, first.n, kind == kToeplitz, lists);
  if (kind == kKronecker || kind == kMixed) structures = read_kronecker(in, first.n, lists);
  if (kind == kSparse || kind == kMixed)
    structures = read_sparse(in, first.n, lists, std::move(structures));
  const Source<double> signs = in.array(count);
  std::optional<Coefficients<double>> extra;
  if (in.integer()) extra.emplace(in, first, count);
  for (Index b = 0; b < count; ++b) {
    Structured part{first.after(b),
                    signs[b],
                    std::move(structures[b]),
                    std::make_shared<const Operands>(std::move(lists[b])),
                    {}};
    if (extra)
      if (const auto used = extra->used(b, 1); !used.empty()) part.extra = extra->dense(b, 1, used);
    F.structured.push_back(std::move(part));
  }
}

// Reads an operator for the blocks from `first` on, and returns how many it covers.
template <class T> Index read_operator(Stream<T> &in, Block first, LinearMap<T> &F) {
  const Index kind = in.integer(), count = in.integer();
  if (kind == kDense) {
    read_dense(in, first, count, F);
  } else if constexpr (kIsSingle<T>) {
    read_structured(in, kind, first, count, F);
  }
  return count;
}

}  // namespace difflmi
