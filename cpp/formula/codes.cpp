#include "formula/codes.hpp"

#include <algorithm>
#include <stdexcept>
#include <utility>

namespace mzkern::formula {

Layout::Layout(std::vector<int> field_widths) : widths(std::move(field_widths)) {
  constexpr int kWordBits = 64, kCountBits = 31;
  int used = 0;
  for (const int width : widths) {
    if (width < 0 || width > kCountBits) throw std::invalid_argument("a count must fit an int32");
    if (used + width > kWordBits) {
      ++words;
      used = 0;
    }
    fields.push_back({words - 1, width == 0 ? 0 : used, (Word{1} << width) - 1});
    used += width;
  }
}

LinearForm Layout::form(std::span<const std::int64_t> weights, std::int64_t constant) const {
  if (weights.size() != fields.size()) throw std::invalid_argument("need a weight an element");
  LinearForm form{{}, constant};
  for (std::size_t element = 0; element < fields.size(); ++element) {
    if (weights[element] != 0 && fields[element].mask != 0) {
      form.terms.push_back({fields[element], weights[element]});
    }
  }
  return form;
}

void copy_codes(Codes source, Codes target) {
  for (int word = 0; word < source.words; ++word) {
    std::copy_n(source.plane(word), source.size, target.plane(word));
  }
}

void repack(Codes source, const Layout& from, Codes target, const Layout& to) {
  for (int word = 0; word < target.words; ++word) std::fill_n(target.plane(word), target.size, 0);
  for (std::size_t element = 0; element < from.fields.size(); ++element) {
    const Field old_field = from.fields[element], new_field = to.fields[element];
    const Word* old_words = source.plane(old_field.word);
    Word* new_words = target.plane(new_field.word);
    for (Index row = 0; row < source.size; ++row) {
      new_words[row] |= (old_words[row] >> old_field.shift & old_field.mask) << new_field.shift;
    }
  }
}

void CodeList::append(Codes codes) {
  if (size_ + codes.size > capacity_) {
    const Index capacity = std::max(size_ + codes.size, 2 * capacity_);
    Buffer<Word> storage(capacity * words_);
    copy_codes(from(0), {storage.data(), words_, size_, capacity});
    storage_ = std::move(storage);
    capacity_ = capacity;
  }
  size_ += codes.size;
  copy_codes(codes, from(size_ - codes.size));
}

}  // namespace mzkern::formula
