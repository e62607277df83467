// Lets Ctrl-C end a long solve. Python acts on a signal only between its own instructions, so while
// any solve runs, a handler in front of Python's notes the signal and passes it on.
#pragma once

#include <signal.h>

#include <atomic>
#include <chrono>
#include <mutex>

namespace difflmi {

struct Interrupted {};

class InterruptWatch {
 public:
  InterruptWatch() {
    const std::lock_guard guard(mutex_);
    struct sigaction now{};
    if (watches_++ || sigaction(SIGINT, nullptr, &now)) return;
    if (now.sa_flags & SA_SIGINFO || now.sa_handler == SIG_DFL || now.sa_handler == SIG_IGN) return;
    if (now.sa_handler != note) next_ = now.sa_handler;
    now.sa_handler = note;
    sigaction(SIGINT, &now, nullptr);
  }

  ~InterruptWatch() {
    const std::lock_guard guard(mutex_);
    struct sigaction now{};
    if (--watches_ || sigaction(SIGINT, nullptr, &now) || now.sa_handler != note) return;
    now.sa_handler = next_;
    sigaction(SIGINT, &now, nullptr);
  }

  // Throws once a signal is half a second old. A short solve so ends normally, which a program
  // with a handler of its own, say to save its state, relies on.
  void check() const {
    constexpr std::chrono::milliseconds kGrace{500};
    const Clock::time_point signalled{Clock::duration{signalled_}};
    if (signalled > start_ && Clock::now() > signalled + kGrace) throw Interrupted{};
  }

 private:
  using Clock = std::chrono::steady_clock;

  static void note(int number) {
    signalled_ = Clock::now().time_since_epoch().count();
    next_.load()(number);
  }

  static inline std::mutex mutex_;
  static inline int watches_ = 0;
  static inline std::atomic<void (*)(int)> next_{nullptr};
  static inline std::atomic<Clock::rep> signalled_{0};
  const Clock::time_point start_ = Clock::now();
};

}  // namespace difflmi
