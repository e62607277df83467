// A vector with value semantics and entrywise arithmetic.
#pragma once

#include <algorithm>
#include <utility>

#include "algebra/memory.h"
#include "algebra/scalar.h"

namespace difflmi {

struct Unset {};

template <class T> class Vector {
 public:
  Vector() = default;
  Vector(Index size, Unset)
      : size_(size), data_(size ? static_cast<T *>(Recycler::local().take(bytes())) : nullptr) {}
  explicit Vector(Index size, T value = T{}) : Vector(size, Unset{}) {
    std::fill_n(data_, size, value);
  }
  Vector(const Vector &other) : Vector(other.size_, Unset{}) {
    std::copy_n(other.data_, size_, data_);
  }
  Vector(Vector &&other) noexcept
      : size_(std::exchange(other.size_, 0)), data_(std::exchange(other.data_, nullptr)) {}
  Vector &operator=(Vector other) noexcept {
    std::swap(size_, other.size_);
    std::swap(data_, other.data_);
    return *this;
  }
  ~Vector() {
    if (data_) Recycler::local().give(data_, bytes());
  }

  Index size() const { return size_; }
  T *data() const { return data_; }
  T *begin() const { return data_; }
  T *end() const { return data_ + size_; }
  T &operator[](Index i) { return data_[i]; }
  const T &operator[](Index i) const { return data_[i]; }

  // Adds a x.
  void add(T a, const Vector &x) { add_scaled(size_, a, x.data_, data_); }

 private:
  std::size_t bytes() const { return sizeof(T) * size_; }

  Index size_ = 0;
  T *data_ = nullptr;
};

// The vector of entry(0), ..., entry(size - 1).
template <class F> auto tabulate(Index size, F entry) {
  Vector<decltype(entry(0))> result(size, Unset{});
  for (Index i = 0; i < size; ++i) result[i] = entry(i);
  return result;
}

template <class T> Vector<T> operator+(const Vector<T> &x, const Vector<T> &y) {
  return tabulate(x.size(), [&](Index i) { return x[i] + y[i]; });
}
template <class T> Vector<T> operator-(const Vector<T> &x, const Vector<T> &y) {
  return tabulate(x.size(), [&](Index i) { return x[i] - y[i]; });
}
template <class T> Vector<T> operator*(const Vector<T> &x, const Vector<T> &y) {
  return tabulate(x.size(), [&](Index i) { return x[i] * y[i]; });
}
template <class T> Vector<T> operator*(T a, const Vector<T> &x) {
  return tabulate(x.size(), [&](Index i) { return a * x[i]; });
}
template <class T> Vector<T> operator-(const Vector<T> &x) { return all_of<T>(-1.0) * x; }

template <class T> T dot(const Vector<T> &x, const Vector<T> &y) {
  return dot(x.size(), x.data(), y.data());
}

// The largest magnitude among the entries from `start` to before `stop`, or zero.
template <class T> T largest(const Vector<T> &x, Index start, Index stop) {
  T result{};
  for (Index i = start; i < stop; ++i) result = max(result, abs(x[i]));
  return result;
}
template <class T> T largest(const Vector<T> &x) { return largest(x, 0, x.size()); }

// Overwrites the lanes of `to` in which the mask holds.
template <class T> void assign_if(Mask<T> mask, Vector<T> &to, const Vector<T> &from) {
  if (!any(mask)) return;
  for (Index i = 0; i < to.size(); ++i) to[i] = where(mask, from[i], to[i]);
}

}  // namespace difflmi
