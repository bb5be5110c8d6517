// A shape is a small formula in a few inputs and parameters, differentiated once for all the
// elements that share it.
#pragma once

#include <optional>
#include <utility>
#include <vector>

#include "imported.hpp"
#include "program.hpp"

namespace alrel {

struct Shape {
    // `tape` is a tree whose root is last. Its only Constants are whole exponents.
    explicit Shape(std::vector<Node> tape);
    // A call of an imported function, with an input for each real argument.
    explicit Shape(ImportedCall imported);

    bool is_square() const {
        return !tape.empty() && tape.back().op == Op::Power && tape[tape.back().arg[1]].op == Op::Constant && tape[tape.back().arg[1]].value == 2;
    }

    std::optional<ImportedCall> call;  // if there is one, the tape and the programs are empty
    std::vector<Node> tape;
    int input_count = 0, parameter_count = 0;
    bool branches = false;
    Program programs[3];  // by order: the value, the gradient, the Hessian
    std::vector<std::pair<int, int>> hessian_entries;  // the pair of inputs behind each output
};

}  // namespace alrel
