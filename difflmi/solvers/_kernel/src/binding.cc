// What Python and XLA see of the kernel. It is built once per instruction set.
#include "runtime/interrupt.h"
#include "runtime/member.h"
#include "runtime/threads.h"
#include "xla/ffi/api/ffi.h"

namespace difflmi {
namespace {

namespace ffi = xla::ffi;

// Lanes pay while the coefficients of all of them stay near the second cache.
constexpr Index kMostLaneCoefficients = 40'000;

// Threads beyond these find no work in one problem, until it is large enough for BLAS.
constexpr Index kMostHelpers = 3;

void (*print_line)(const double *) = nullptr;

Batched as_batched(const ffi::AnyBuffer &buffer) {
  const auto axes = buffer.dimensions();
  return {static_cast<double *>(buffer.untyped_data()),
          {axes.begin(), axes.end() - 1},
          Index(axes.back())};
}

void solve_batch(ffi::ThreadPool &pool, const Call &call) {
  Stream<double> header(call, 0, 1);
  const Shape shape(header);
  const bool small =
      shape.dense && shape.size * (shape.size + shape.blocks.entries) <= kMostLaneCoefficients;
  const Index group = small && !shape.verbose ? kWidth : 1;
  const InterruptWatch watch;
  auto observe = [&](const LogLine &line) {
    if (shape.verbose) print_line(line.data());
    watch.check();
  };
  // Members that print take turns.
  const Index threads = shape.verbose ? 1 : pool.num_threads();
  share_tasks(pool, threads, (call.members + group - 1) / group, [&](Index task) {
    const Index first = task * group, count = std::min(group, call.members - first);
    if (call.members == 1) {
      auto schedule = [&](std::function<void()> help) { pool.Schedule(std::move(help)); };
      std::make_shared<Team>(std::min<Index>(pool.num_threads() - 1, kMostHelpers), schedule)
          ->lead([&] { solve_members(Stream<double>(call, first, count), observe); });
    } else if (count == 1) {
      solve_members(Stream<double>(call, first, count), observe);
    } else {
      solve_members(Stream<Lanes>(call, first, count), observe);
    }
  });
}

ffi::Error solve(ffi::ThreadPool pool, ffi::Span<const std::int64_t> layout,
                 ffi::RemainingArgs inputs, ffi::RemainingRets outputs) try {
  Call call{{layout.begin(), layout.end()}, {}, {}, {}, 1};
  for (std::size_t i = 0; i < inputs.size(); ++i)
    call.inputs.push_back(as_batched(inputs.get<ffi::AnyBuffer>(i).value()));
  for (std::size_t i = 0; i < outputs.size(); ++i)
    call.outputs.push_back(as_batched(*outputs.get<ffi::AnyBuffer>(i).value()));
  call.batch = call.outputs.at(0).axes;
  for (Index axis : call.batch) call.members *= axis;
  solve_batch(pool, call);
  return ffi::Error::Success();
} catch (const Interrupted &) {
  return {ffi::ErrorCode::kCancelled, "The solve was interrupted."};
} catch (const std::bad_alloc &) {
  return {ffi::ErrorCode::kResourceExhausted, "The solver ran out of memory."};
} catch (const std::exception &error) {
  return ffi::Error::Internal(std::string("difflmi's kernel failed: ") + error.what());
}

}  // namespace
}  // namespace difflmi

#pragma GCC visibility push(default)

XLA_FFI_DEFINE_HANDLER_SYMBOL(difflmi_solve, difflmi::solve,
                              xla::ffi::Ffi::Bind()
                                  .Ctx<xla::ffi::ThreadPool>()
                                  .Attr<xla::ffi::Span<const std::int64_t>>("layout")
                                  .RemainingArgs()
                                  .RemainingRets());

extern "C" void difflmi_connect(difflmi::lapack::Dgemm *dgemm, difflmi::lapack::Dsyevd *dsyevd,
                                void (*print_line)(const double *)) {
  difflmi::lapack::dgemm = dgemm;
  difflmi::lapack::dsyevd = dsyevd;
  difflmi::print_line = print_line;
}

// A digest of the source files.
extern "C" const char *difflmi_source() { return DIFFLMI_SOURCE; }

// The version of XLA's foreign function interface that the handler declares.
extern "C" int difflmi_interface_version() { return 1000 * XLA_FFI_API_MAJOR + XLA_FFI_API_MINOR; }

// How many of the instruction sets generic, avx2 and avx512 this processor runs.
extern "C" int difflmi_instruction_sets() {
#if defined(__x86_64__)
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 1;
  return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                 __builtin_cpu_supports("avx512vl")
             ? 3
             : 2;
#else
  return 1;
#endif
}

#pragma GCC visibility pop
