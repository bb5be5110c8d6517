// A model's functions, each split into  constant + linear terms + sum of coefficient * element.
//
// One numbering serves every quantity: the n variables, then the m rows, the objective, and the
// intermediates. An intermediate is a defined variable of the file, or a long subexpression cut
// out so that every element keeps few inputs. It depends only on earlier intermediates.
#pragma once

#include <map>
#include <string>
#include <unordered_map>
#include <vector>

#include "shape.hpp"
#include "tree.hpp"

namespace alrel {

struct LinearTerm {
    int function, variable;
    double coefficient;
};

// The elements of one shape that can be evaluated together.
struct Batch {
    std::vector<int> owners;  // the function to which each element adds
    std::vector<double> coefficients;
    std::vector<int> inputs;  // element by element
    std::vector<double> parameters;
};

class Functions {
public:
    Functions(int variable_count, int row_count);

    int row(int index) const { return variable_count + index; }
    int objective() const { return variable_count + row_count; }
    int size() const { return static_cast<int>(constants.size()); }

    // The tree's Inputs are numbered as above.
    void add_terms(int function, const Tree &tree, int root);
    int add_intermediate(const Tree &tree, int root);
    // An intermediate for the call's result. `arguments` are distinct quantities.
    int add_call(ImportedCall call, const std::vector<int> &arguments);

    // Moves the terms of each intermediate that is only added to one function into that function. Otherwise every link
    // of a running sum would have a gradient of its own.
    void merge_summands();

    const int variable_count, row_count;
    std::vector<double> constants;
    std::vector<LinearTerm> linear_terms;
    std::vector<Shape> shapes;
    // By (stage, shape). The batches of a stage read only what earlier stages have completed.
    std::map<std::pair<int, int>, Batch> batches;

private:
    void add_element(int function, double coefficient, const Tree &tree, int root);
    int add_function();
    void add_to_batch(int function, double coefficient, int shape);
    int shape_of_tape();

    std::vector<int> ready_stage_;  // the first stage that may read each quantity
    std::unordered_map<std::string, int> shape_numbers_;
    // Scratch space, kept between calls.
    std::vector<std::pair<int, double>> pending_;
    std::vector<int> visits_, order_, results_, inputs_;
    std::vector<double> parameters_;
    std::vector<Node> tape_;
    std::string key_;
};

}  // namespace alrel
