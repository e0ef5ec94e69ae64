#include "formula/ranker.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "formula/loops.hpp"

namespace mzkern::formula {
namespace {

// A bucket up to this size is left to the insertion sort.
constexpr Index kSmallBucket = 16;
// With more buckets than this, nearly every write of a pass would miss the cache.
constexpr Index kMostBuckets = 1 << 16;
// Enough rows to fill the vector loops, and few enough for the stack.
constexpr Index kRowsAtOnce = 512;
// A pass over fewer items than this is too short to need a look at the clock.
constexpr Index kItemsPerCheckpoint = 1 << 16;

template <class Item>
void insertion_sort(Item* items, Index size) {
  for (Index next = 1; next < size; ++next) {
    const Item item = items[next];
    Index place = next;
    for (; place > 0 && items[place - 1].error > item.error; --place) {
      items[place] = items[place - 1];
    }
    items[place] = item;
  }
}

}  // namespace

void Ranker::sort(Codes codes, double mz) {
  if (items_.size() < codes.size) {
    items_ = {};
    spare_ = {};
    items_ = Buffer<Item>(codes.size);
    spare_ = Buffer<Item>(codes.size);
  }
  measure_errors(codes, mz);
  if (codes.size > kSmallBucket) distribute(items_.data(), spare_.data(), codes.size);
  insertion_sort(items_.data(), codes.size);
  reorder(codes);
}

// Rounds as the error_ppm column does, so that the column comes out sorted to the last bit.
void Ranker::measure_errors(Codes codes, double mz) {
  for (Index first = 0; first < codes.size; first += kRowsAtOnce) {
    const Codes part = codes.slice(first, std::min(kRowsAtOnce, codes.size - first));
    double calculated[kRowsAtOnce];
    on_active_isa([&](auto isa) { Loops<isa()>::evaluate(ion_mass_, divisor_, part, calculated); });
    for (Index row = 0; row < part.size; ++row) {
      items_[first + row] = {std::abs((mz - calculated[row]) / calculated[row] * 1e6), first + row};
    }
    if (first % kItemsPerCheckpoint == 0 && first > 0) executor_.checkpoint();
  }
}

// Errors are spread about evenly, so one pass into buckets of equal width nearly sorts them.
// Crowded buckets get a pass of their own.
void Ranker::distribute(Item* items, Item* spare, Index size) {
  double least = items[0].error, most = least;
  for (Index item = 1; item < size; ++item) {
    least = std::min(least, items[item].error);
    most = std::max(most, items[item].error);
  }
  if (least == most) return;
  const Index buckets = std::min(2 * size, kMostBuckets);
  const double scale = static_cast<double>(buckets - 1) / (most - least);
  const auto bucket_of = [&](const Item& item) {
    return static_cast<Index>((item.error - least) * scale);
  };

  const Index base = std::ssize(bucket_ends_);
  bucket_ends_.resize(base + buckets, 0);
  Index* next = bucket_ends_.data() + base;
  for (Index item = 0; item < size; ++item) ++next[bucket_of(items[item])];
  Index fullest = 0;
  for (Index bucket = 0, start = 0; bucket < buckets; ++bucket) {
    fullest = std::max(fullest, next[bucket]);
    start += std::exchange(next[bucket], start);
  }
  for (Index item = 0; item < size; ++item) spare[next[bucket_of(items[item])]++] = items[item];
  std::copy_n(spare, size, items);

  for (Index bucket = 0, start = 0; fullest > kSmallBucket && bucket < buckets; ++bucket) {
    const Index end = bucket_ends_[base + bucket];
    if (end - start > kSmallBucket) distribute(items + start, spare + start, end - start);
    if (end / kItemsPerCheckpoint != start / kItemsPerCheckpoint) executor_.checkpoint();
    start = end;
  }
  bucket_ends_.resize(base);
}

void Ranker::reorder(Codes codes) {
  for (int word = 0; word < codes.words; ++word) {
    Word* plane = codes.plane(word);
    for (Index place = 0; place < codes.size; ++place) {
      spare_[place].row = static_cast<Index>(plane[items_[place].row]);
    }
    for (Index place = 0; place < codes.size; ++place) {
      plane[place] = static_cast<Word>(spare_[place].row);
    }
  }
}

}  // namespace mzkern::formula
