// Recognizes an objective that is a weighted sum of squares.
#include "evaluator.hpp"

namespace alrel {

int Evaluator::sign_of_squares() const {
    const int at = position(objective());
    for (int k = linear_.begin(at); k < linear_.end(at); ++k)
        if (linear_.values[k] != 0) return 0;
    int sign = 0;
    for (const ElementGroup &group : elements.groups)
        for (std::size_t i = 0; i < group.count; ++i) {
            if (group.owners[i] != objective() || group.coefficients[i] == 0) continue;
            const int own = group.coefficients[i] > 0 ? 1 : -1;
            if (!group.shape->is_square() || own == -sign) return 0;
            sign = own;
        }
    return sign;
}

}  // namespace alrel
