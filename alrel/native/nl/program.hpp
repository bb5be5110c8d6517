// Straight-line code that evaluates many elements of one shape at once, one element to a lane.
#pragma once

#include <cstddef>
#include <vector>

#include "operations.hpp"

namespace alrel {

// Where the lanes find their data: input k of lane i is values[inputs[k * stride + i]], and
// parameter k is parameters[k * stride + i].
struct Lanes {
    int count;
    std::size_t stride;
    const int *inputs;
    const double *parameters;
    const double *values;
};

class Program {
public:
    Program() = default;
    // Keeps the nodes that the outputs need, and reuses a register once its value is spent.
    Program(const std::vector<Node> &graph, const std::vector<int> &outputs);

    // `registers` holds register_count() * lanes.count numbers.
    void run(const Lanes &lanes, double *registers) const;
    std::size_t cost() const { return cost_; }  // of one element, in simple operations
    int register_count() const { return register_count_; }
    const std::vector<int> &output_registers() const { return output_registers_; }

private:
    struct Instruction {
        Node node;  // its arguments are registers, or the complements of parameters
        int target;
    };
    std::vector<Instruction> code_;
    std::vector<int> output_registers_;
    std::size_t cost_ = 0;
    int register_count_ = 0;
};

}  // namespace alrel
