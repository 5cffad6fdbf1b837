// SPDX-License-Identifier: GPL-3.0-or-later
// Working memory that a thread keeps between calls, so that a steady stream allocates nothing.

#pragma once

#include <cstddef>
#include <memory>
#include <new>
#include <vector>

namespace lcgnet {

// Hands out the calling thread's blocks in order. A thread has one of these at a time.
class Scratch {
 public:
  Scratch() = default;
  Scratch(const Scratch&) = delete;
  Scratch& operator=(const Scratch&) = delete;

  ~Scratch() {
    size_t total = 0;
    for (const Block& block : blocks_) total += block.bytes;
    if (total > kKeptBytes) blocks_.clear();
  }

  // Uninitialised room for `count` values, on a cache-line boundary.
  template <class T>
  T* take(size_t count) {
    if (next_ == blocks_.size()) blocks_.emplace_back();
    Block& block = blocks_[next_++];
    const size_t bytes = count * sizeof(T);
    if (!block.memory || block.bytes < bytes) {
      block.memory.reset(::operator new(bytes, kAlignment));
      block.bytes = bytes;
    }
    return static_cast<T*>(block.memory.get());
  }

 private:
#ifdef LCGNET_SANITIZE
  static constexpr size_t kKeptBytes = 0;  // Blocks of the exact size show every overrun.
#else
  static constexpr size_t kKeptBytes = size_t{32} << 20;
#endif
  static constexpr std::align_val_t kAlignment{64};

  struct Free {
    void operator()(void* memory) const { ::operator delete(memory, kAlignment); }
  };
  struct Block {
    std::unique_ptr<void, Free> memory;
    size_t bytes = 0;
  };

  static std::vector<Block>& thread_blocks() {
    thread_local std::vector<Block> blocks;
    return blocks;
  }

  std::vector<Block>& blocks_ = thread_blocks();
  size_t next_ = 0;
};

}  // namespace lcgnet
