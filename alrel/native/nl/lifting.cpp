// phi(long sum) has a dense Hessian. With a variable in the sum's place, and a row that defines it, all is sparse.
#include <algorithm>

#include "evaluator.hpp"

namespace alrel {

std::vector<int> Evaluator::long_intermediates(int least_length) const {
    const auto is_long = [&](int quantity) {
        return quantity > objective() && gradients.end(position(quantity)) - gradients.begin(position(quantity)) >= least_length;
    };
    std::vector<int> found;
    for (const ElementGroup &group : elements.groups)
        for (const auto &[a, b] : group.shape->hessian_entries)
            for (std::size_t i = 0; i < group.count && intermediate_count; ++i)
                if (is_long(group.input(a, i)) && is_long(group.input(b, i))) found.insert(found.end(), {group.input(a, i), group.input(b, i)});
    std::sort(found.begin(), found.end());
    found.erase(std::unique(found.begin(), found.end()), found.end());
    return found;
}

Functions Evaluator::lifted(const std::vector<int> &chosen) const {
    const int count = static_cast<int>(chosen.size());
    Functions out(variable_count + count, row_count + count);
    // A chosen quantity is read as a variable, and summed into a row.
    std::vector<int> read_as(size());
    for (int k = 0; k < size(); ++k) read_as[k] = k + (k < variable_count ? 0 : k < objective() ? count : 2 * count);
    std::vector<int> summed_into = read_as;
    for (int k = 0; k < count; ++k) {
        read_as[chosen[k]] = variable_count + k;
        summed_into[chosen[k]] = out.row(row_count + k);
        out.linear_terms.push_back({out.row(row_count + k), variable_count + k, -1.0});
    }
    out.constants.resize(size() + 2 * count);
    for (int at = 0; at < linear_.size(); ++at) {
        const int function = summed_into[function_at(at)];
        out.constants[function] = constants_[function_at(at)];
        for (int k = linear_.begin(at); k < linear_.end(at); ++k) out.linear_terms.push_back({function, linear_.columns[k], linear_.values[k]});
    }
    for (const ElementGroup &group : elements.groups) {
        const int number = static_cast<int>(out.shapes.size());
        out.shapes.push_back(*group.shape);
        Batch &batch = out.batches[{number, number}];
        batch.coefficients = group.coefficients;
        for (std::size_t i = 0; i < group.count; ++i) {
            batch.owners.push_back(summed_into[group.owners[i]]);
            for (int k = 0; k < group.shape->input_count; ++k) batch.inputs.push_back(read_as[group.input(k, i)]);
            for (std::size_t at = i; at < group.parameters.size(); at += group.count) batch.parameters.push_back(group.parameters[at]);
        }
    }
    return out;
}

}  // namespace alrel
