// Reads, solves and writes back one member of a batch, or one in each lane.
#pragma once

#include "method/solve.h"
#include "runtime/read_operators.h"

namespace difflmi {

// What the layout says first. It is the same for every member.
struct Shape {
  Index x, size;
  bool dense, may_store, quadratic, warm, returns_centre, smoothed, verbose;
  Blocks blocks;
  std::vector<Index> entries, rows;  // per cone, which is a stack of blocks of one size

  template <class T>
  explicit Shape(Stream<T> &in)
      : x(in.integer()), size(in.integer()), dense(in.integer()), may_store(in.integer()),
        quadratic(in.integer()), warm(in.integer()), returns_centre(in.integer()),
        smoothed(in.integer()), verbose(in.integer()) {
    for (Index cones = in.integer(); cones > 0; --cones) {
      const Index n = in.integer(), before = blocks.degree;
      for (Index runs = in.integer(); runs > 0; --runs)
        for (Index is_gram = in.integer(), count = in.integer(); count > 0; --count)
          blocks.append(n, is_gram);
      rows.push_back(blocks.degree - before);
      entries.push_back(n * rows.back());
    }
  }
};

template <class T> Problem<T> read_problem(Stream<T> &in, const Shape &shape) {
  const Index x = shape.x, y = shape.size - x;
  Problem<T> problem{};
  problem.x = x;
  problem.F.size = problem.size = shape.size;
  problem.dense = shape.dense;
  problem.blocks = shape.blocks;
  problem.F.entries = shape.blocks.entries;
  problem.plain_equalities = read_indices(in);
  problem.offset = in.number();
  problem.q = in.vector({x, y});
  problem.A = Matrix<T>(y, x);
  in.array(y * x).read(0, problem.A);
  if (shape.quadratic) {
    problem.P = Matrix<T>(x, x);
    in.array(x * x).read(0, problem.P);
  }
  problem.h = in.vector(shape.entries);
  for (std::size_t b = 0; b < shape.blocks.size();)
    b += read_operator(in, shape.blocks[b], problem.F);
  if (shape.warm) {
    problem.warm_start = WarmStart<T>{{in.vector({shape.size}), in.vector(shape.entries)},
                                      in.vector(shape.entries),
                                      in.number() > 0.0};
  }
  return problem;
}

template <class T> void solve_members(Stream<T> in, std::function<void(const LogLine &)> observe) {
  const Shape shape(in);
  const Vector<T> limits = in.vector({3});
  const Settings<T> settings{lane(limits[0], 0),   lane(limits[1], 0), lane(limits[2], 0),
                             shape.returns_centre, shape.smoothed,     in.number(),
                             in.number(),          std::move(observe)};
  Problem<T> problem = read_problem(in, shape);
  Solved<T> solved = solve_once(problem, settings);
  if constexpr (kIsSingle<T>)
    if (shape.may_store) solve_again(problem, settings, solved);
  const Units<T> &units = solved.units;
  const Answer<T> &answer = solved.answer;

  for (const Point<T> *point : {&answer.point, &answer.centre}) {
    in.write(point->w.data(), {shape.size});
    in.write(point->z.data(), shape.entries);
  }
  in.write(units.d.data(), shape.rows);
  for (const Vector<T> *own : {&units.w, &units.redundant, &units.ray})
    in.write(own->data(), {shape.size});
  const T numbers[] = {answer.claim,         answer.steps,       units.typical.primal,
                       units.largest.primal, units.typical.dual, units.largest.dual};
  in.write(numbers, {1, 1, 1, 1, 1, 1});
}

}  // namespace difflmi
