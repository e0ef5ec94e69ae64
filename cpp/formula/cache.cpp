#include "formula/cache.hpp"

#include <algorithm>
#include <list>
#include <mutex>
#include <thread>

namespace mzkern::formula {
namespace {

// Room for the largest table and all the lighter ones of the same search.
constexpr std::size_t kMostBytes = 128'000'000;
// Keeps the search through the list short.
constexpr std::size_t kMostTables = 64;
// Far longer than any thread holds the lock, unless it has lost its processor.
constexpr int kLockAttempts = 100;

struct Entry {
  TableRecipe recipe;
  PlannedTable planned;
};

struct Cache {
  std::mutex mutex;
  std::list<Entry> entries;  // the most recently used first
  std::size_t bytes = 0;

  auto find(const TableRecipe& recipe) {
    return std::find_if(entries.begin(), entries.end(),
                        [&](const Entry& entry) { return entry.recipe == recipe; });
  }
};

Cache& shared_cache = *new Cache;  // never destroyed: a daemon thread may outlive the statics

// Runs `use` under the lock, or not at all. A fork while another thread holds the lock leaves it
// held for ever in the child, which then does without the cache instead of hanging.
template <class Use>
void with_cache(Use use) {
  for (int attempt = 0; attempt < kLockAttempts; ++attempt) {
    if (const std::unique_lock lock(shared_cache.mutex, std::try_to_lock); lock)
      return use(shared_cache);
    std::this_thread::yield();
  }
}

}  // namespace

PlannedTable find_cached(const TableRecipe& recipe) {
  PlannedTable found;
  with_cache([&](Cache& cache) {
    const auto entry = cache.find(recipe);
    if (entry == cache.entries.end()) return;
    cache.entries.splice(cache.entries.begin(), cache.entries, entry);
    found = entry->planned;
  });
  return found;
}

void keep_cached(const TableRecipe& recipe, const PlannedTable& planned) {
  std::list<Entry> dropped;  // freed after the lock is released
  with_cache([&](Cache& cache) {
    if (planned.table->bytes() > kMostBytes || cache.find(recipe) != cache.entries.end()) return;
    cache.entries.push_front({recipe, planned});
    cache.bytes += planned.table->bytes();
    while (cache.bytes > kMostBytes || cache.entries.size() > kMostTables) {
      cache.bytes -= cache.entries.back().planned.table->bytes();
      dropped.splice(dropped.end(), cache.entries, std::prev(cache.entries.end()));
    }
  });
}

std::size_t cached_bytes() {
  std::size_t bytes = 0;
  with_cache([&](Cache& cache) { bytes = cache.bytes; });
  return bytes;
}

void clear_cache() {
  std::list<Entry> dropped;
  with_cache([&](Cache& cache) {
    dropped.swap(cache.entries);
    cache.bytes = 0;
  });
}

}  // namespace mzkern::formula
