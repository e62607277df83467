// Lets a few more threads help with one large problem.
//
// Pieces of work last tens of microseconds, too short to wake a thread for each, so helpers poll,
// and yield their core between polls. Nobody waits for a helper to arrive: whoever posts a job also
// works on it. Who does a piece never changes its result.
#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <exception>
#include <functional>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include "algebra/memory.h"
#include "algebra/scalar.h"

namespace difflmi {

class Team : public std::enable_shared_from_this<Team> {
 public:
  using Schedule = std::function<void(std::function<void()>)>;

  Team(Index helpers, Schedule schedule) : vacancies_(helpers), schedule_(std::move(schedule)) {}

  // The team of the calling thread, if any.
  static Team *&current() {
    static thread_local Team *team = nullptr;
    return team;
  }

  void lead(const std::function<void()> &work) {
    struct Lead {
      ~Lead() { std::exchange(current(), nullptr)->closed_ = true; }
    } lead;
    current() = this;
    work();
  }

  // Runs task(count - 1), ..., task(0).
  void share(Index count, const std::function<void(Index)> &task) {
    if (Index open = vacancies_; open > 0 && vacancies_.compare_exchange_strong(open, open - 1))
      schedule_([team = shared_from_this()] { team->help(); });
    Job job{task, count, {count}, nullptr};
    {
      const std::lock_guard guard(lock_);
      jobs_.push_back(&job);
      ++open_;
    }
    while (job.unfinished > 0)
      if (!work_once(&job)) std::this_thread::yield();
    if (job.error) std::rethrow_exception(job.error);
  }

 private:
  struct Job {
    const std::function<void(Index)> &task;
    Index unclaimed;
    std::atomic<Index> unfinished;
    std::exception_ptr error;
  };

  struct SpinLock {
    std::atomic<bool> held{false};
    void lock() {
      while (held.exchange(true, std::memory_order_acquire)) std::this_thread::yield();
    }
    void unlock() { held.store(false, std::memory_order_release); }
  };

  // Does one piece, of one's own job if it has any left.
  bool work_once(Job *own) {
    if (open_ == 0) return false;
    std::unique_lock guard(lock_);
    if (jobs_.empty()) return false;
    Job &job = own && own->unclaimed ? *own : *jobs_.front();
    const Index piece = --job.unclaimed;
    if (piece == 0) {
      jobs_.erase(std::find(jobs_.begin(), jobs_.end(), &job));
      --open_;
    }
    guard.unlock();
    try {
      job.task(piece);
    } catch (...) {
      const std::lock_guard again(lock_);
      job.error = std::current_exception();
    }
    --job.unfinished;
    return true;
  }

  // Gives the thread back after a while without work, as during a call of BLAS.
  void help() {
    using Clock = std::chrono::steady_clock;
    constexpr std::chrono::milliseconds kPatience{2};
    Team *const before = std::exchange(current(), this);  // a full pool runs this in the caller
    for (auto last = Clock::now(); !closed_ && Clock::now() < last + kPatience;) {
      if (work_once(nullptr)) {
        last = Clock::now();
      } else {
        std::this_thread::yield();
      }
    }
    current() = before;
    Recycler::local().release();
    ++vacancies_;
  }

  SpinLock lock_;
  std::vector<Job *> jobs_;  // those with unclaimed pieces
  std::atomic<Index> open_{0};
  std::atomic<bool> closed_{false};
  std::atomic<Index> vacancies_;
  Schedule schedule_;
};

// Runs task(i) for each i below `count`, in any order. `work` counts the multiplications of all.
template <class F> void in_parallel(Index count, double work, F task) {
  constexpr double kLeastWork = 3e5, kLeastPiece = 2e4;  // below them, handing over costs more
  if (work >= kLeastWork && count > 1 && work >= kLeastPiece * double(count) && Team::current())
    return Team::current()->share(count, std::ref(task));
  for (Index i = 0; i < count; ++i) task(i);
}

}  // namespace difflmi
