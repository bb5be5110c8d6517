// Reads the instructions of a register machine, such as CasADi's, into a Forest.
#pragma once

#include <string>
#include <vector>

#include "forest.hpp"

namespace alrel {

// Each instruction is four integers: its code, the register that it writes, and two that it reads.
//   "input"   writes variable number `first`.
//   "const"   writes the next of the constants.
//   "output"  writes no register. Function number `target` is what `first` holds, and the objective is the first.
struct Tape {
    const int *instructions;
    std::size_t count;
    const double *constants;
    std::size_t constant_count;
    std::vector<std::string> names;  // of the codes
    int variable_count, row_count;
};

// Throws Unsupported for an operation whose name it does not know.
Functions read_tape(const Tape &tape);

}  // namespace alrel
