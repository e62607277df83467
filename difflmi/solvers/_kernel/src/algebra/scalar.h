// The two number types of the kernel. All code is a template on T: `double` holds a number of one
// problem, and `Lanes` holds the same number of several problems side by side. So there are no
// branches on values, only `where`, and a loop runs while `any` lane needs it.
#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <limits>
#include <type_traits>
#include <utility>

#if defined(__AVX__)
#include <immintrin.h>
#endif

namespace difflmi {

using Index = std::ptrdiff_t;

#if defined(__AVX512F__)
constexpr Index kWidth = 8;
#elif defined(__AVX__)
constexpr Index kWidth = 4;
#else
constexpr Index kWidth = 2;
#endif

using Lanes = double __attribute__((vector_size(8 * kWidth)));
template <class T> using Mask = decltype(T{} < T{});
template <class T> constexpr bool kIsSingle = std::is_same_v<T, double>;
template <class T> constexpr Index kLanes = kIsSingle<T> ? 1 : kWidth;

constexpr double kInf = std::numeric_limits<double>::infinity();
constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
constexpr double kRoot2 = 1.4142135623730951;

// The same value in every lane.
template <class T, class S> T all_of(S value) { return value - T{}; }
template <class T> Mask<T> mask_of(bool flag) { return all_of<T>(double(flag)) > 0.0; }

inline double lane(double x, Index) { return x; }
inline double lane(Lanes x, Index i) { return x[i]; }
inline void set_lane(double &x, Index, double value) { x = value; }
inline void set_lane(Lanes &x, Index i, double value) { x[i] = value; }

template <class T, class F> T per_lane(T x, F function) {
  for (Index i = 0; i < kLanes<T>; ++i) set_lane(x, i, function(lane(x, i)));
  return x;
}

inline bool any(bool mask) { return mask; }
inline bool any(Mask<Lanes> mask) {
  std::int64_t found = 0;
  for (Index i = 0; i < kWidth; ++i) found |= mask[i];
  return found != 0;
}

inline double where(bool mask, double a, double b) { return mask ? a : b; }
template <class A, class B> Lanes where(Mask<Lanes> mask, A a, B b) {
  return mask ? all_of<Lanes>(a) : all_of<Lanes>(b);
}

// If either argument is NaN, these two return the second.
template <class A, class B> auto max(A a, B b) -> decltype(a + b) { return a > b ? a : b; }
template <class A, class B> auto min(A a, B b) -> decltype(a + b) { return a < b ? a : b; }

template <class T> T abs(T x) { return max(-x, x); }
template <class T> Mask<T> is_finite(T x) { return abs(x) < kInf; }
template <class T> T positive_or_one(T x) { return where(x > 0.0, x, 1.0); }

inline double sqrt(double x) { return std::sqrt(x); }
inline Lanes sqrt(Lanes x) {
#if defined(__AVX512F__)
  return _mm512_maskz_sqrt_pd(255, x);
#elif defined(__AVX__)
  return _mm256_sqrt_pd(x);
#else
  return Lanes{std::sqrt(x[0]), std::sqrt(x[1])};
#endif
}
template <class T> T exp(T x) {
  return per_lane(x, [](double value) { return std::exp(value); });
}
template <class T> T log(T x) {
  return per_lane(x, [](double value) { return std::log(value); });
}

// Rows of either type are worked on a register at a time: several doubles, or one `Lanes`.
// `count` is how many entries the row has left.
template <class T> constexpr Index kPerRegister = kWidth / kLanes<T>;

inline Lanes load(const Lanes *from, Index) { return *from; }
inline void store(Lanes *to, Index, Lanes value) { *to = value; }

#if defined(__AVX512F__)
inline __mmask8 first(Index count) { return count >= 8 ? 255 : (1 << count) - 1; }
inline Lanes load(const double *from, Index count) {
  return _mm512_maskz_loadu_pd(first(count), from);
}
inline void store(double *to, Index count, Lanes value) {
  _mm512_mask_storeu_pd(to, first(count), value);
}
#else
inline Lanes load(const double *from, Index count) {
  Lanes value{};
  if (count >= kWidth) {
    std::memcpy(&value, from, sizeof value);
  } else {
    for (Index i = 0; i < kWidth - 1; ++i) value[i] = i < count ? from[i] : 0.0;
  }
  return value;
}
inline void store(double *to, Index count, Lanes value) {
  if (count >= kWidth) {
    std::memcpy(to, &value, sizeof value);
  } else {
    for (Index i = 0; i < kWidth - 1; ++i)
      if (i < count) to[i] = value[i];
  }
}
#endif

// Calls visit(i, count) for the registers of a row of n entries.
template <class T, class F> [[gnu::always_inline]] inline void for_each_register(Index n, F visit) {
  constexpr Index step = kPerRegister<T>;
  Index i = 0;
  for (; i + step <= n; i += step) visit(i, step);
  if (step > 1 && i < n) visit(i, n - i);
}

// The sum of the entries in a register.
template <class T> T total(Lanes sum) {
  if constexpr (!kIsSingle<T>) {
    return sum;
  } else if constexpr (kWidth == 2) {
    return sum[0] + sum[1];
  } else {
    using Pair = double __attribute__((vector_size(16)));
    Pair pair{sum[0], sum[1]};
    for (Index k = 2; k < kWidth; k += 2) pair += Pair{sum[k], sum[k + 1]};
    return pair[0] + pair[1];
  }
}

// y += a x.
template <class T> inline void add_scaled(Index n, T a, const T *x, T *y) {
  for_each_register<T>(n, [&](Index i, Index count) {
    store(y + i, count, load(y + i, count) + a * load(x + i, count));
  });
}

template <class T> inline T dot(Index n, const T *x, const T *y) {
  Lanes sum{}, other{};  // two chains of additions overlap
  for_each_register<T>(n, [&](Index i, Index count) {
    sum = std::exchange(other, sum + load(x + i, count) * load(y + i, count));
  });
  return total<T>(sum + other);
}

}  // namespace difflmi
