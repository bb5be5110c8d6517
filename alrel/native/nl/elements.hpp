// The elements of a model, laid out for evaluation many lanes at a time.
#pragma once

#include <algorithm>
#include <vector>

#include "functions.hpp"
#include "../threads.hpp"

namespace alrel {

struct ElementGroup {
    const Shape *shape;
    std::size_t count;
    std::vector<int> owners;
    std::vector<double> coefficients;
    // Item k of element i stands at k * count + i.
    std::vector<int> inputs;
    std::vector<double> parameters;
    std::vector<int> gradient_slots, hessian_slots;

    int input(int k, std::size_t element) const { return inputs[k * count + element]; }
    std::vector<double> arguments(std::size_t element, const double *values) const {
        std::vector<double> all;
        for (int k = 0; k < shape->input_count; ++k) all.push_back(values[input(k, element)]);
        return all;
    }
};

class Elements {
public:
    explicit Elements(Functions &functions) : shapes_(std::move(functions.shapes)) {
        std::size_t register_count = 0;
        for (auto &[key, batch] : functions.batches) {
            const Shape &shape = shapes_[key.second];
            const std::size_t count = batch.owners.size();
            groups.push_back({&shape, count, std::move(batch.owners), std::move(batch.coefficients),
                              transposed(batch.inputs, count), transposed(batch.parameters, count), {}, {}});
            batch = {};
            for (const Program &program : shape.programs)
                register_count = std::max(register_count, program.register_count() * std::min(count, lane_count));
            branches |= shape.branches;
        }
        registers_.resize(register_count);
    }

    // Calls use(element, item, result) for every derivative of this order of every element, where
    // item = derivative * count + element.
    template <class Use> void run(const ElementGroup &group, int order, const double *values, Use use) {
        for (std::size_t i = 0; group.shape->call && i < group.count; ++i) {
            std::vector<double> results;
            group.shape->call->evaluate(order, group.arguments(i, values), results);
            for (std::size_t k = 0; k < results.size(); ++k) use(i, k * group.count + i, results[k]);
        }
        const Program &program = group.shape->programs[order];
        const std::vector<int> &outputs = program.output_registers();
        if (outputs.empty()) return;
        const auto compute = [&](std::size_t first, double *registers) {
            const std::size_t lanes = std::min(lane_count, group.count - first);
            const double *parameters = group.parameters.empty() ? nullptr : &group.parameters[first];
            const int *inputs = group.inputs.empty() ? nullptr : &group.inputs[first];
            program.run({static_cast<int>(lanes), group.count, inputs, parameters, values}, registers);
            return lanes;
        };
        const auto deliver = [&](std::size_t first, std::size_t lanes, std::size_t k, const double *results) {
            for (std::size_t i = 0; i < lanes; ++i) use(first + i, k * group.count + first + i, results[i]);
        };
        // Other threads compute the later batches ahead. The results are used in one order, so the rounding is the same.
        const std::size_t batches = (group.count + lane_count - 1) / lane_count, stride = outputs.size() * lane_count;
        const std::size_t shares = std::clamp<std::size_t>(group.count * program.cost() / cost_per_thread, 1, thread_count);
        const std::size_t own = (batches + shares - 1) / shares;
        if (ahead_.size() < (batches - own) * stride) ahead_.resize((batches - own) * stride);
        in_parallel(static_cast<int>(shares), [&](std::size_t share) {
            std::vector<double> other_registers(share ? registers_.size() : 0);
            double *registers = share ? other_registers.data() : registers_.data();
            for (std::size_t batch = share * own; batch < std::min(batches, (share + 1) * own); ++batch)
                for (std::size_t k = 0, lanes = compute(batch * lane_count, registers); k < outputs.size(); ++k) {
                    if (share) std::copy_n(registers + outputs[k] * lanes, lanes, &ahead_[(batch - own) * stride + k * lane_count]);
                    else deliver(batch * lane_count, lanes, k, registers + outputs[k] * lanes);
                }
        });
        for (std::size_t batch = own, first = own * lane_count; batch < batches; ++batch, first += lane_count)
            for (std::size_t k = 0; k < outputs.size(); ++k)
                deliver(first, std::min(lane_count, group.count - first), k, &ahead_[(batch - own) * stride + k * lane_count]);
    }

    std::vector<ElementGroup> groups;  // in an order in which values can be computed
    bool branches = false;
    int thread_count = 1;

private:
    static constexpr std::size_t lane_count = 64;  // a typical shape's registers then fit the L1 cache
    static constexpr std::size_t cost_per_thread = 400000;  // below this, starting a thread costs more than it saves

    template <class T> static std::vector<T> transposed(const std::vector<T> &by_element, std::size_t count) {
        std::vector<T> by_item(by_element.size());
        const std::size_t items = by_element.size() / count;
        for (std::size_t i = 0; i < count; ++i)
            for (std::size_t k = 0; k < items; ++k) by_item[k * count + i] = by_element[i * items + k];
        return by_item;
    }

    std::vector<Shape> shapes_;
    std::vector<double> registers_, ahead_;
};

}  // namespace alrel
