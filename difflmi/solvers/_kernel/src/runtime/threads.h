// Shares tasks with XLA's thread pool.
#pragma once

#include <condition_variable>
#include <exception>
#include <functional>
#include <memory>
#include <mutex>

#include "algebra/memory.h"
#include "algebra/scalar.h"

namespace difflmi {

// Runs task(0), ..., task(count - 1) on up to `threads` threads, and rethrows the first exception.
//
// The caller works too, and waits only for tasks that have begun. So a pool whose threads are all
// busy, even in this very function, cannot deadlock it.
template <class Pool>
void share_tasks(Pool &pool, Index threads, Index count, std::function<void(Index)> task) {
  struct Shared {
    std::function<void(Index)> task;
    Index count, next = 0, working = 0;
    std::exception_ptr error;
    std::mutex mutex;
    std::condition_variable idle;

    void work() {
      std::unique_lock lock(mutex);
      for (++working; next < count && !error; lock.lock()) {
        const Index index = next++;
        lock.unlock();
        try {
          task(index);
        } catch (...) {
          const std::lock_guard guard(mutex);
          error = std::current_exception();
        }
      }
      Recycler::local().release();
      if (--working == 0) idle.notify_all();
    }
  };
  const auto shared = std::make_shared<Shared>();
  shared->task = std::move(task);
  shared->count = count;
  for (Index i = 1; i < std::min(threads, count); ++i) pool.Schedule([shared] { shared->work(); });
  shared->work();
  std::unique_lock lock(shared->mutex);
  shared->idle.wait(lock, [&] { return shared->working == 0; });
  if (shared->error) std::rethrow_exception(shared->error);
}

}  // namespace difflmi
