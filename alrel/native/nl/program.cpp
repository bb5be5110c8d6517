#include "program.hpp"

#include <algorithm>

namespace alrel {

Program::Program(const std::vector<Node> &graph, const std::vector<int> &outputs) {
    const int size = static_cast<int>(graph.size()), never = -1;
    std::vector<int> last_use(size, never), register_of(size), spare;
    for (int output : outputs) last_use[output] = size;
    for (int i = size - 1; i >= 0; --i)
        for (int k = 0; last_use[i] != never && k < arity(graph[i].op); ++k)
            last_use[graph[i].arg[k]] = std::max(last_use[graph[i].arg[k]], i);

    for (int i = 0; i < size; ++i) {
        if (last_use[i] == never) continue;
        if (graph[i].op == Op::Parameter && last_use[i] != size) {  // it is read where it lies
            register_of[i] = ~graph[i].arg[0], last_use[i] = size;
            continue;
        }
        if (spare.empty()) spare.push_back(register_count_++);
        Instruction instruction{graph[i], register_of[i] = spare.back()};
        spare.pop_back();
        const int count = arity(graph[i].op);
        for (int k = 0; count > 0 && k < 3; ++k) {
            const int argument = graph[i].arg[k < count ? k : 0];
            instruction.node.arg[k] = register_of[argument];
            if (last_use[argument] == i) {
                spare.push_back(register_of[argument]);
                last_use[argument] = size;  // so that x * x frees it once
            }
        }
        code_.push_back(instruction);
        const Op op = graph[i].op;
        cost_ += op == Op::Exp || op == Op::Log || op == Op::Sin || op == Op::Cos || op == Op::Power || op == Op::Tanh ? 30 : 1;
    }
    for (int output : outputs) output_registers_.push_back(register_of[output]);
}

void Program::run(const Lanes &lanes, double *registers) const {
    const std::size_t count = lanes.count;
    const auto operand = [&](int at) { return at < 0 ? lanes.parameters + ~at * lanes.stride : registers + at * count; };
    for (const auto &[node, target] : code_) {
        double *out = registers + target * count;
        if (node.op == Op::Input) {
            const int *inputs = lanes.inputs + node.arg[0] * lanes.stride;
            for (std::size_t i = 0; i < count; ++i) out[i] = lanes.values[inputs[i]];
        } else if (node.op == Op::Parameter) {
            std::copy_n(operand(~node.arg[0]), count, out);
        } else if (node.op == Op::Constant) {
            std::fill_n(out, count, node.value);
        } else {
            apply(node.op, lanes.count, out, operand(node.arg[0]), operand(node.arg[1]), operand(node.arg[2]));
        }
    }
}

}  // namespace alrel
