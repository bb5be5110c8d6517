// Reads an .nl file: the format of Gay, "Writing .nl Files" (2005).
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "functions.hpp"

namespace alrel {

struct Suffix {
    std::string name;
    int kind;  // 0 variables, 1 rows, 2 objectives, 3 the problem
    std::vector<int> indices;
    std::vector<double> values;
};

// All that a file holds besides its functions.
struct Declarations {
    std::vector<int> options;  // which a .sol file must repeat
    std::optional<double> vbtol;
    bool wants_suffixes = true;  // and a status, after the values in a .sol file
    int objective = 0;  // the one that is kept, or -1. The caller sets it.
    int objective_count = 0;
    bool maximize = false;
    std::vector<double> lower, upper, constraint_lower, constraint_upper, start, start_duals;
    std::vector<int> started_variables;  // those whose start the file gives
    std::vector<int> integer_variables;
    std::vector<int> complementary_constraints, complementary_variables;
    std::vector<Suffix> suffixes;
};

// `libraries` are searched for imported functions. Throws FormatError, with the position and the cause.
std::unique_ptr<Functions> read_nl(std::string_view content, const std::vector<std::string> &libraries, Declarations &declarations);

}  // namespace alrel
