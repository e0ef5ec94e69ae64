// Working memory for each worker, made by that worker when it first needs it.
#pragma once

#include <optional>
#include <vector>

namespace mzkern {

template <class Scratch>
class PerWorker {
 public:
  explicit PerWorker(int workers) : slots_(workers) {}

  template <class... Arguments>
  Scratch& get(int worker, Arguments&&... arguments) {
    if (!slots_[worker]) slots_[worker].emplace(arguments...);
    return *slots_[worker];
  }

 private:
  std::vector<std::optional<Scratch>> slots_;
};

}  // namespace mzkern
