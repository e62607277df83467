// The arrays of a call, read or written in the order that `_kernel/encoding.py` fixes.
#pragma once

#include <stdexcept>
#include <vector>

#include "algebra/matrix.h"

namespace difflmi {

// A vector per member of a batch. An axis of length one is shared by the members along it.
struct Batched {
  double *data;
  std::vector<Index> axes;
  Index size;

  double *of(Index member, const std::vector<Index> &batch) const {
    Index offset = 0, step = size;
    for (Index axis = Index(batch.size()) - 1; axis >= 0; --axis) {
      if (axes[axis] > 1) offset += member % batch[axis] * step;
      member /= batch[axis];
      step *= axes[axis];
    }
    return data + offset;
  }
};

struct Call {
  std::vector<Index> layout, batch;
  std::vector<Batched> inputs, outputs;
  Index members;
};

// One array, of as many members as T has lanes.
template <class T> struct Source {
  const double *lanes[kLanes<T>];
  Index size;

  T operator[](Index i) const {
    T value{};
    for (Index l = 0; l < kLanes<T>; ++l) set_lane(value, l, lanes[l][i]);
    return value;
  }

  // Fills `to` from the entries that start at `start`, row by row.
  void read(Index start, const View<T> &to) const {
    for (Index i = 0; i < to.rows; ++i)
      for (Index j = 0; j < to.columns; ++j) to(i, j) = (*this)[start++];
  }

  bool is_zero(Index start, Index count) const {
    for (const double *data : lanes)
      for (Index i = start; i < start + count; ++i)
        if (data[i] != 0.0) return false;
    return true;
  }
};

// Serves `count` members from `first` on. Spare lanes repeat the last of them.
template <class T> class Stream {
 public:
  Stream(const Call &call, Index first, Index count) : call_(call), first_(first), count_(count) {}

  Index integer() { return call_.layout.at(integers_++); }

  Source<T> array(Index size) {
    const Batched &input = checked(call_.inputs.at(inputs_++), size);
    Source<T> source{{}, size};
    for (Index l = 0; l < kLanes<T>; ++l)
      source.lanes[l] = input.of(first_ + std::min(l, count_ - 1), call_.batch);
    return source;
  }

  // Reads one array per size, end to end.
  Vector<T> vector(const std::vector<Index> &sizes) {
    Index total = 0;
    for (Index size : sizes) total += size;
    Vector<T> values(total, Unset{});
    T *to = values.data();
    for (Index size : sizes) array(size).read(0, view(std::exchange(to, to + size), 1, size));
    return values;
  }
  T number() { return array(1)[0]; }

  // Writes one array per size.
  void write(const T *values, const std::vector<Index> &sizes) {
    for (Index size : sizes) {
      const Batched &output = checked(call_.outputs.at(outputs_++), size);
      for (Index l = 0; l < count_; ++l) {
        double *to = output.of(first_ + l, call_.batch);
        for (Index i = 0; i < size; ++i) to[i] = lane(values[i], l);
      }
      values += size;
    }
  }

 private:
  static const Batched &checked(const Batched &array, Index size) {
    if (array.size != size) throw std::invalid_argument("an array does not match the layout");
    return array;
  }

  const Call &call_;
  const Index first_, count_;
  std::size_t integers_ = 0, inputs_ = 0, outputs_ = 0;
};

}  // namespace difflmi
