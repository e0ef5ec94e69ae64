#include "unmixing/sparse_loops.hpp"

#include "unmixing/simd_support.hpp"

namespace mzkern::MZKERN_ISA {
namespace {

using namespace doubles;
using namespace unmixing;

// Wider vectors would mostly hold padding.
constexpr int kPartLanes = std::min(kWidth, kTablePadding);
using Part = Vec<double, kPartLanes>;

// Parts of a table row that are held in registers at once.
constexpr int kMostParts = 4;

MZKERN_INLINE Part load_part(const double* row, int part) {
  return load<double, kPartLanes>(row + part * kPartLanes);
}

// Calls call(first column, count of parts) to cover a row of the table.
template <class Call>
MZKERN_INLINE void for_each_band(Index columns, Call&& call) {
  for (Index first = 0; first < columns; first += kMostParts * kPartLanes) {
    with_constant<kMostParts>((columns - first) / kPartLanes,
                              [&](auto parts) { call(first, parts); });
  }
}

void gather(SparseItem item, ConstTile table, double* sum) {
  for_each_band(table.columns, [&]<int Parts>(Index first, Constant<Parts>) {
    Part sums[Parts];
    MZKERN_UNROLL for (int p = 0; p < Parts; ++p) sums[p] = load_part(sum + first, p);
    for (Index entry = 0; entry < item.count; ++entry) {
      const double* row = &table(item.positions[entry], first);
      MZKERN_UNROLL for (int p = 0; p < Parts; ++p) {
        sums[p] += item.values[entry] * load_part(row, p);
      }
    }
    MZKERN_UNROLL for (int p = 0; p < Parts; ++p) store(sum + first + p * kPartLanes, sums[p]);
  });
}

void scatter(SparseItem item, const double* weights, Tile table) {
  for_each_band(table.columns, [=]<int Parts>(Index first, Constant<Parts>) {
    const auto [positions, values, count] = item;
    const Tile band = table.with_columns({first, Parts * kPartLanes});
    Part held[Parts];
    MZKERN_UNROLL for (int p = 0; p < Parts; ++p) held[p] = load_part(weights + first, p);
    for (Index entry = 0; entry < count; ++entry) {
      double* row = band.row(positions[entry]);
      const double value = values[entry];
      MZKERN_UNROLL for (int p = 0; p < Parts; ++p) {
        store(row + p * kPartLanes, load_part(row, p) + value * held[p]);
      }
    }
  });
}

void sample(SparseItem item, ConstTile table, const double* weights, double* dots) {
  for_each_band(table.columns, [&]<int Parts>(Index first, Constant<Parts>) {
    Part held[Parts];
    MZKERN_UNROLL for (int p = 0; p < Parts; ++p) held[p] = load_part(weights + first, p);
    for (Index entry = 0; entry < item.count; ++entry) {
      const double* row = &table(item.positions[entry], first);
      Part sum = held[0] * load_part(row, 0);
      MZKERN_UNROLL for (int p = 1; p < Parts; ++p) sum += held[p] * load_part(row, p);
      dots[entry] = first == 0 ? total(sum) : dots[entry] + total(sum);
    }
  });
}

constexpr SparseLoops kLoops{gather, scatter, sample};

}  // namespace
}  // namespace mzkern::MZKERN_ISA

namespace mzkern::unmixing {

template <Isa>
const SparseLoops& sparse_loops_for() {
  return MZKERN_ISA::kLoops;
}

template const SparseLoops& sparse_loops_for<MZKERN_ISA::kIsa>();

}  // namespace mzkern::unmixing
