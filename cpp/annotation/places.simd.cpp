#include "annotation/places.hpp"

#include "runtime/simd.hpp"

namespace mzkern::annotation {

template <Isa>
void count_places(const double* scores, Index size, Index* places) {
  using namespace MZKERN_ISA;
  constexpr int kWidth = kLanes<double>;
  Mask<double> lane{};
  for (int each = 0; each < kWidth; ++each) lane[each] = each;
  for (Index first = 0; first < size; first += kWidth) {
    const Index lanes = min<Index>(size - first, kWidth);
    Vec<double> own{};
    for (Index each = 0; each < lanes; ++each) own[each] = scores[first + each];
    Mask<double> better{};  // a true lane is -1
    for (Index other = 0; other < first; ++other) better -= scores[other] >= own;
    for (Index each = 0; each < lanes; ++each) {
      better -= (scores[first + each] > own) | ((scores[first + each] == own) & (lane > each));
    }
    for (Index other = first + lanes; other < size; ++other) better -= scores[other] > own;
    for (Index each = 0; each < lanes; ++each) places[first + each] = better[each];
  }
}

template void count_places<MZKERN_ISA::kIsa>(const double*, Index, Index*);

}  // namespace mzkern::annotation
