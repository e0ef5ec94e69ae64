// The passes over a data matrix that every factorisation is made of.
#pragma once

#include "unmixing/data.hpp"
#include "unmixing/gram_solver.hpp"

namespace mzkern::unmixing {

// Fills the two rows of each tile with sums and sums of squares, and counts the negative values.
Index survey(const Data& data, Tile item_moments, Tile depth_moments, Executor& executor);

// out = basis * transpose(data)
void project(const Data& data, ConstTile basis, Tile out, Executor& executor);

// out = weights * data
void accumulate(const Data& data, ConstTile weights, Tile out, Executor& executor);

// How each item's variables are found, and where they go. Tiles are components x items.
struct Update {
  const NormalEquations& equations;
  ConstTile previous, fixed;  // optional; see GramSolver::solve
  Tile factor;
};

// Solves for every item, given the right-hand sides of the normal equations.
void solve(ConstTile cross, const Update& update, Executor& executor);

// Half an iteration of alternating least squares, and the products for the other half, with one
// read of the data from memory: project(), solve(), then gram = factor * W * transpose(factor) and
// cross = factor * W * data. The diagonal of W is the optional row `item_weights`.
void refit(const Data& data, ConstTile basis, const Update& update, ConstTile item_weights,
           Tile gram, Tile cross, Executor& executor);

}  // namespace mzkern::unmixing
