// Functions that a model imports from shared libraries.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "funcadd.hpp"

namespace alrel {

struct ImportedFunction {
    std::string name;
    funcadd::Function function;
    int argument_count;  // -(k + 1) stands for k or more
    bool takes_strings;
    void *data;
    funcadd::Exports *exports;
};

// Looks through the libraries in order. A library is loaded once, and stays. `trouble` says which could not be.
std::optional<ImportedFunction> find_imported(const std::string &name, const std::vector<std::string> &libraries,
                                              std::string &trouble);

std::vector<ImportedFunction> list_imported(const std::vector<std::string> &libraries);

// A function, with all that is fixed about its arguments.
struct ImportedCall {
    ImportedFunction callee;
    std::vector<int> places;  // as in funcadd::Arguments
    std::vector<std::string> strings;
    std::string is_constant;  // of each real argument

    // Fills `results` with the derivatives of this order: the value, the gradient, or the Hessian's upper
    // triangle by columns. If the function fails, they are NaN and its message is returned.
    std::string evaluate(int order, std::vector<double> reals, std::vector<double> &results) const;
};

}  // namespace alrel
