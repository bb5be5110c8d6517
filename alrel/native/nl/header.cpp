#include "header.hpp"

#include <algorithm>
#include <array>
#include <cctype>
#include <cstring>

namespace alrel {
namespace {

// Old writers leave out the last fields of a line; those count as zero.
std::array<int, 6> read_counts(Scanner &scanner, int required, const char *what) {
    std::array<int, 6> counts{};
    for (int k = 0; k < 6 && (k < required || scanner.line_has_more()); ++k) counts[k] = scanner.count(what);
    scanner.end_line();
    return counts;
}

void read_options(Scanner &scanner, Declarations &declarations) {
    const int count = scanner.line_has_more() ? scanner.index(10, "option count") : 0;
    for (int k = 0; k < count; ++k)
        declarations.options.push_back(scanner.line_has_more() ? static_cast<int>(scanner.integer()) : 0);
    if (count >= 2 && declarations.options[1] == 3) declarations.vbtol = scanner.line_has_more() ? scanner.real() : 0.0;
    scanner.end_line();
}

// In the format's numbering: 1 little-endian, 2 big-endian.
int native_byte_order() {
    const std::uint16_t probe = 0x0201;
    char first;
    std::memcpy(&first, &probe, 1);
    return first;
}

}  // namespace

Header read_header(Scanner &scanner, Declarations &declarations) {
    if (scanner.at_end()) scanner.fail("the file is empty");
    const int form = std::tolower(static_cast<unsigned char>(scanner.key()));
    if (form != 'g' && form != 'b' && form != 'z' && form != 'h') scanner.fail("this is not an .nl file, which starts with g or b");
    read_options(scanner, declarations);

    const auto sizes = read_counts(scanner, 3, "variables, constraints or objectives");
    if (sizes[5]) scanner.fail("logical constraints are not supported");
    scanner.end_line();  // nonlinear rows and objectives
    scanner.end_line();  // network rows
    const auto nonlinear = read_counts(scanner, 2, "nonlinear variables");
    const auto extras = read_counts(scanner, 2, "imported functions");
    const auto discrete = read_counts(scanner, 2, "integer variables");

    // Integer variables close each group: nonlinear in both, in rows, in objectives, and linear.
    const int n = sizes[0];
    const std::pair<int, int> groups[] = {{nonlinear[2], discrete[2]}, {nonlinear[0], discrete[3]},
                                          {std::max(nonlinear[0], nonlinear[1]), discrete[4]},
                                          {n, discrete[0] + discrete[1]}};
    for (const auto &[end, count] : groups) {
        if (count > end || (count && end > n)) scanner.fail("the counts of integer variables do not fit the model");
        for (int j = end - count; j < end; ++j) declarations.integer_variables.push_back(j);
    }

    const auto nonzeros = read_counts(scanner, 2, "nonzeros");
    scanner.end_line();  // longest names
    const auto defined = read_counts(scanner, 5, "defined variables");
    const std::int64_t defined_count = std::int64_t{defined[0]} + defined[1] + defined[2] + defined[3] + defined[4];
    if (defined_count + n + sizes[1] + sizes[2] > static_cast<std::int64_t>(std::min<std::size_t>(scanner.remaining(), 1 << 29)))
        scanner.fail("the header promises more than this file can hold");

    if (form != 'g') {
        if (extras[2] > 2) scanner.fail("the binary numbers are not in IEEE format");
        const bool swapped = extras[2] && extras[2] != native_byte_order();
        scanner.switch_to_binary({form == 'h' ? 8 : 4, form == 'b' ? 4 : 2, swapped});
    }
    declarations.objective_count = sizes[2], declarations.wants_suffixes = extras[3] & 1;
    return {n, sizes[1], static_cast<int>(defined_count), extras[1], nonzeros[0], nonzeros[1]};
}

}  // namespace alrel
