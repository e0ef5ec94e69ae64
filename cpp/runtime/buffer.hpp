// Uninitialised working memory, aligned for any vector.
#pragma once

#include <cstddef>
#include <limits>
#include <memory>
#include <new>

#include "runtime/matrix.hpp"

namespace mzkern {

// Throws std::bad_alloc. Large blocks ask for huge pages, which spares most of their page faults.
void* allocate_aligned(std::size_t bytes);
void free_aligned(void* memory) noexcept;

template <class T>
class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(Index size) : size_(size) {
    if (size < 0 || size > std::numeric_limits<Index>::max() / Index{sizeof(T)}) {
      throw std::bad_alloc();
    }
    memory_.reset(static_cast<T*>(allocate_aligned(size * sizeof(T))));
  }

  T* data() const { return memory_.get(); }
  Index size() const { return size_; }
  T& operator[](Index index) const { return data()[index]; }
  T* begin() const { return data(); }
  T* end() const { return data() + size_; }

 private:
  struct Free {
    void operator()(T* memory) const noexcept { free_aligned(memory); }
  };
  std::unique_ptr<T, Free> memory_;
  Index size_ = 0;
};

}  // namespace mzkern
