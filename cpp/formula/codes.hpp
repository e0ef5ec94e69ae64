// Compositions as codes: the counts are bit fields of a 64-bit word, or of several if need be.
//
// Adding two codes adds their compositions, and a result takes eight bytes a formula.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "runtime/buffer.hpp"
#include "runtime/matrix.hpp"

namespace mzkern::formula {

using Word = std::uint64_t;

// Where one element's count lies.
struct Field {
  int word, shift;
  Word mask;

  Word one() const { return Word{1} << shift; }
};

// constant + the sum of weight x count. Mass, DBE and the filters all have this form.
struct LinearForm {
  struct Term {
    Field field;
    std::int64_t weight;
  };
  std::vector<Term> terms;
  std::int64_t constant = 0;
};

struct Layout {
  // `widths` holds the bits of each element. No field straddles two words.
  explicit Layout(std::vector<int> widths);

  LinearForm form(std::span<const std::int64_t> weights, std::int64_t constant) const;

  std::vector<int> widths;
  std::vector<Field> fields;
  int words = 1;
};

// A view of codes, stored word by word: all first words, then `stride` later all second words.
struct Codes {
  Word* data;
  int words;
  Index size, stride;

  Word* plane(int word) const { return data + word * stride; }
  Codes slice(Index first, Index count) const { return {data + first, words, count, stride}; }
};

void copy_codes(Codes source, Codes target);

// Writes the same compositions in another layout, whose fields are at least as wide.
void repack(Codes source, const Layout& from, Codes target, const Layout& to);

// A list of codes that grows.
class CodeList {
 public:
  explicit CodeList(int words) : words_(words) {}

  Index size() const { return size_; }
  Codes from(Index first) const {
    return {storage_.data() + first, words_, size_ - first, capacity_};
  }
  void append(Codes codes);
  void truncate(Index size) { size_ = size; }

 private:
  int words_;
  Index size_ = 0, capacity_ = 0;
  Buffer<Word> storage_;
};

}  // namespace mzkern::formula
