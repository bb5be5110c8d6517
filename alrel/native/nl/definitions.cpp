#include "definitions.hpp"

#include <cmath>
#include <optional>
#include <queue>

namespace alrel {
namespace {

// Evaluates single rows. An intermediate is computed for the first row that reads it, and then keeps its value.
class RowValues {
public:
    RowValues(const Evaluator &evaluator, const double *x) : values(x, x + evaluator.variable_count), evaluator_(evaluator) {
        values.resize(evaluator.size());
        is_listed_.resize(evaluator.intermediate_count);
        for (const ElementGroup &group : evaluator.elements.groups)
            for (std::size_t i = 0; i < group.count; ++i) elements_.emplace_back(&group, i);
        elements_of_ = SparseRows::pattern_of(evaluator.gradients.size(), [&](auto emit) {
            for (std::size_t k = 0; k < elements_.size(); ++k)
                emit(evaluator.position(elements_[k].first->owners[elements_[k].second]), static_cast<int>(k));
        });
    }

    void begin(int row) {
        const SparseRows &chain = evaluator_.chain;
        due_.assign(1, evaluator_.intermediate_count + row);
        for (std::size_t next = 0; next < due_.size(); ++next)
            for (int k = chain.begin(due_[next]); k < chain.end(due_[next]); ++k)
                if (const int at = evaluator_.position(chain.columns[k]); !is_listed_[at]) is_listed_[at] = true, due_.push_back(at);
        std::sort(due_.begin(), due_.end());
    }

    double row_value() {
        for (int at : due_) values[evaluator_.function_at(at)] = function_value(at);
        return values[evaluator_.function_at(due_.back())];
    }

    std::vector<double> values;

private:
    double function_value(int at) {
        const SparseRows &linear = evaluator_.linear_parts();
        double sum = evaluator_.constant(evaluator_.function_at(at));
        for (int k = linear.begin(at); k < linear.end(at); ++k) sum += linear.values[k] * values[linear.columns[k]];
        for (int k = elements_of_.begin(at); k < elements_of_.end(at); ++k) {
            const auto [group, i] = elements_[elements_of_.columns[k]];
            sum += group->coefficients[i] * element_value(*group, i);
        }
        return sum;
    }

    double element_value(const ElementGroup &group, std::size_t i) {
        if (group.shape->call) {
            std::vector<double> results;
            group.shape->call->evaluate(0, group.arguments(i, values.data()), results);
            return results[0];
        }
        const Program &program = group.shape->programs[0];
        registers_.resize(program.register_count());
        const double *parameters = group.parameters.empty() ? nullptr : &group.parameters[i];
        const int *inputs = group.inputs.empty() ? nullptr : &group.inputs[i];
        program.run({1, group.count, inputs, parameters, values.data()}, registers_.data());
        return registers_[program.output_registers()[0]];
    }

    const Evaluator &evaluator_;
    std::vector<std::pair<const ElementGroup *, std::size_t>> elements_;
    SparseRows elements_of_;  // by position
    std::vector<bool> is_listed_;
    std::vector<int> due_;  // the positions that the present row needs, itself last
    std::vector<double> registers_;
};

// The root within the bounds. Nothing if the secants do not converge to one.
template <class Function> std::optional<double> secant_root(Function function, double start, double lower, double upper) {
    constexpr int most_steps = 30;
    constexpr double decrease = 1e-10;
    const double first = function(start), step = 0.1 * std::max(std::fabs(start), 0.1);
    double before = start, value_before = first, x = start + step <= upper ? start + step : std::max(start - step, lower);
    for (int k = 0; k < most_steps && first != 0; ++k) {
        const double value = function(x);
        if (!std::isfinite(value - value_before) || value == value_before) break;
        const double next = x - value * (x - before) / (value - value_before);
        if (std::fabs(value) <= decrease * std::fabs(first) || next == x) return x;
        before = x, value_before = value, x = std::clamp(next, lower, upper);
    }
    return std::nullopt;
}

}  // namespace

std::vector<double> linear_slopes(const Evaluator &evaluator) {
    const SparseRows &gradients = evaluator.gradients, &linear = evaluator.linear_parts();
    const int first_row = evaluator.intermediate_count, objective = evaluator.position(evaluator.objective());
    std::vector<double> slopes(gradients.columns.size());
    for (int at = first_row; at < objective; ++at) {
        for (int k = linear.begin(at); k < linear.end(at); ++k) slopes[gradients.find(at, linear.columns[k])] = linear.values[k];
        const SparseRows &sources = evaluator.sources();
        for (int entry = sources.begin(at); entry < sources.end(at); ++entry)
            for (int k = gradients.begin(sources.columns[entry]); k < gradients.end(sources.columns[entry]); ++k)
                slopes[gradients.find(at, gradients.columns[k])] = 0;
    }
    for (const ElementGroup &group : evaluator.elements.groups)
        for (int slot : group.gradient_slots)
            if (slot >= 0) slopes[slot] = 0;
    return {slopes.begin() + gradients.begin(first_row), slopes.begin() + gradients.begin(objective)};
}

std::vector<int> defining_order(int row_count, int column_count, const std::vector<int> &rows, const std::vector<int> &columns,
                                const double *preferences) {
    const auto entries_by = [](int count, const std::vector<int> &owners) {
        return SparseRows::pattern_of(count, [&](auto emit) {
            for (std::size_t k = 0; k < owners.size(); ++k) emit(owners[k], static_cast<int>(k));
        });
    };
    const SparseRows by_row = entries_by(row_count, rows), by_column = entries_by(column_count, columns);
    std::vector<int> unknowns(row_count), order;
    std::vector<bool> is_known(column_count);
    std::priority_queue<std::pair<int, int>, std::vector<std::pair<int, int>>, std::greater<>> queue;
    for (int i = 0; i < row_count; ++i) queue.emplace(unknowns[i] = by_row.end(i) - by_row.begin(i), i);
    while (!queue.empty()) {
        const auto [count, row] = queue.top();
        queue.pop();
        if (count != unknowns[row]) continue;  // it has fewer by now, and has had its turn
        int best = -1;
        for (int k = by_row.begin(row); k < by_row.end(row); ++k)
            if (const int entry = by_row.columns[k]; !is_known[columns[entry]] && preferences[entry] > (best < 0 ? 0 : preferences[best]))
                best = entry;
        unknowns[row] = -1;
        if (best < 0) continue;
        order.push_back(best);
        for (int k = by_row.begin(row); k < by_row.end(row); ++k) {
            const int column = columns[by_row.columns[k]];
            if (is_known[column]) continue;
            is_known[column] = true;
            for (int at = by_column.begin(column); at < by_column.end(column); ++at)
                if (const int other = rows[by_column.columns[at]]; unknowns[other] > 0) queue.emplace(--unknowns[other], other);
        }
    }
    return order;
}

void define_in_order(const Evaluator &evaluator, const std::vector<Definition> &definitions, const double *lower,
                     const double *upper, double *x) {
    RowValues rows(evaluator, x);
    for (const Definition &each : definitions) {
        const int j = each.variable;
        const auto residual = [&](double value) {
            rows.values[j] = value;
            return rows.row_value() - each.target;
        };
        rows.begin(each.row);
        x[j] = secant_root(residual, x[j], lower[j], upper[j]).value_or(x[j]);
        residual(x[j]);  // leaves the intermediates as later rows must find them
    }
}

}  // namespace alrel
