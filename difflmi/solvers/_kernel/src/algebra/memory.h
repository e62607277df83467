// Recycles arrays within one thread. A step allocates hundreds of them, always of the same sizes,
// and the system allocator would spend longer on that, and on page faults, than the step itself.
#pragma once

#include <cstddef>
#include <new>

namespace difflmi {

class Recycler {
 public:
  static Recycler &local() {
    static thread_local Recycler instance;
    return instance;
  }

  void *take(std::size_t bytes) {
    if (bytes > kLargest) return ::operator new(bytes, kAlignment);
    int level = level_of(bytes);
    Spare *spare = spares_[level];
    if (!spare) return ::operator new(std::size_t{1} << level, kAlignment);
    spares_[level] = spare->next;
    return spare;
  }

  void give(void *memory, std::size_t bytes) {
    if (bytes > kLargest) return ::operator delete(memory, kAlignment);
    Spare *&head = spares_[level_of(bytes)];
    const int count = head ? head->count + 1 : 1;
    // A thread that frees what its helpers allocate would otherwise hoard.
    if (count > kMostSpares) return ::operator delete(memory, kAlignment);
    head = new (memory) Spare{head, count};
  }

  // Returns everything to the system, so that an idle thread holds nothing.
  void release() {
    for (Spare *&head : spares_) {
      while (Spare *spare = head) {
        head = spare->next;
        ::operator delete(spare, kAlignment);
      }
    }
  }

 private:
  struct Spare {
    Spare *next;
    int count;
  };
  static constexpr int kMostSpares = 48;
  static constexpr std::align_val_t kAlignment{64};
#if defined(__SANITIZE_ADDRESS__)
  static constexpr std::size_t kLargest = 0;  // the sanitizer must see each array's true life
#else
  static constexpr std::size_t kLargest = 1 << 25;
#endif

  static int level_of(std::size_t bytes) { return 64 - __builtin_clzll((bytes - 1) | 63); }

  Spare *spares_[26] = {};
};

}  // namespace difflmi
