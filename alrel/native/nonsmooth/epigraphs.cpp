#include "epigraphs.hpp"

#include <array>

#include "../loops.hpp"
#include "kinks.hpp"
#include "spellings.hpp"

namespace alrel::nonsmooth {
namespace {

// What the model wants of a node, in one of its uses. `nothing` is for a use that must stay as it is.
enum Wish { smaller, larger, either, nothing };

Wish through(Wish wish, Slope slope) {
    if (slope == Slope::none) return nothing;
    if (slope == Slope::unknown || wish == either) return either;
    return (wish == smaller) == (slope == Slope::increasing) ? smaller : larger;
}

Slope slope_of(double factor) { return factor > 0 ? Slope::increasing : Slope::decreasing; }

class Rewriter {
public:
    Rewriter(Expressions &graph, const Bounds &bounds, bool takes_all, double rounding)
        : graph_(graph), bounds_(bounds), takes_all_(takes_all), ranges_(graph, bounds.lower, bounds.upper),
          roots_(with_plain_maxima(graph, ranges_, rounding)), kinks_(graph, ranges_, roots_), uses_(graph.size()) {}

    // Wishes go down from the functions, and new nodes come back up.
    Epigraphs run() {
        const int count = static_cast<int>(uses_.size()), objective = static_cast<int>(roots_.size()) - 1;
        for (int function = 0; function <= objective; ++function) note(roots_[function], wish_of(function), function);
        for (int node = count - 1; node >= 0; --node)
            for (const Wish wish : {smaller, larger, either})
                if (uses_[node].has[wish]) pass_down(node, wish);
        for (int node = 0; node < count; ++node)
            for (const Wish wish : {smaller, larger, either})
                if (uses_[node].has[wish]) uses_[node].rewritten[wish] = rewrite(node, wish);
        for (int row = 0; row < objective; ++row) found_.roots.push_back(rewritten(roots_[row], wish_of(row)));
        found_.roots.insert(found_.roots.end(), hidden_rows_.begin(), hidden_rows_.end());
        found_.roots.push_back(rewritten(roots_[objective], wish_of(objective)));
        return std::move(found_);
    }

private:
    struct Uses {
        std::array<bool, 3> has{};  // by wish
        bool must_be_positive = false;
        int owner = -1;
        std::array<int, 3> rewritten{};
    };
    // A hidden variable stands for the pieces, or for the norm of the one operand. Else the operands keep their operation.
    struct Plan {
        enum { operation, only_piece, variable } outcome;
        Terms operands;
        std::vector<Wish> wishes;
        bool is_exact = false;
    };

    // A bound that the function's range keeps to asks for nothing.
    Wish wish_of(int function) {
        if (function + 1 == static_cast<int>(roots_.size())) return bounds_.maximize ? larger : smaller;
        const Range range = ranges_[roots_[function]];
        const bool has_lower = range.lower < bounds_.row_lower[function], has_upper = range.upper > bounds_.row_upper[function];
        return has_lower ? (has_upper ? either : larger) : has_upper ? smaller : nothing;
    }

    void note(int node, Wish wish, int owner) {
        if (wish == nothing || !graph_[node].may_have_kink || ranges_[node].is_point()) return;
        uses_[node].has[wish] = true;
        if (uses_[node].owner < 0) uses_[node].owner = owner;
    }

    int rewritten(int node, Wish wish) const { return wish != nothing && uses_[node].has[wish] ? uses_[node].rewritten[wish] : node; }

    Plan plan(int node, Wish wish) {
        const int convexity = kinks_.convexity(node);
        Plan made{Plan::operation, graph_.operands(node), {}, wish == (convexity > 0 ? smaller : larger)};
        if (convexity && (made.is_exact || takes_all_)) {
            if (!graph_.is(node, Op::Sqrt)) made.operands = kinks_.pieces(node);
            made.outcome = made.operands.size() > 1 || graph_.is(node, Op::Sqrt) ? Plan::variable : Plan::only_piece;
            const Wish of_pieces = made.is_exact || made.outcome == Plan::only_piece ? wish : either;
            for (const Term &piece : made.operands) made.wishes.push_back(through(of_pieces, slope_of(piece.factor)));
            return made;
        }
        for (std::size_t k = 0; k < made.operands.size(); ++k) made.wishes.push_back(through(wish, ranges_.slope(node, static_cast<int>(k))));
        // A variable that exceeds its term could lead into the domain where the term itself lies outside.
        if (ranges_.has_domain(node) && made.wishes[0] == smaller && ranges_[made.operands[0].node].lower < 0) made.wishes[0] = either;
        return made;
    }

    void pass_down(int node, Wish wish) {
        const Plan made = plan(node, wish);
        const bool passes_domain = graph_[node].kind == Kind::Sum ? uses_[node].must_be_positive : made.outcome == Plan::operation && ranges_.has_domain(node);
        for (std::size_t k = 0; k < made.operands.size(); ++k) {
            note(made.operands[k].node, made.wishes[k], uses_[node].owner);
            uses_[made.operands[k].node].must_be_positive |= passes_domain;
        }
    }

    int rewrite(int node, Wish wish) {
        Plan made = plan(node, wish);
        const int first = made.operands[0].node;
        for (std::size_t k = 0; k < made.operands.size(); ++k) made.operands[k].node = rewritten(made.operands[k].node, made.wishes[k]);
        if (made.outcome == Plan::operation) return graph_.with_operands(node, made.operands);
        if (made.outcome == Plan::only_piece) return made.operands[0].node == first ? node : graph_.sum(made.operands);

        const Op op = graph_[node].op;
        const int t = graph_.variable(graph_.variable_count + static_cast<int>(found_.hidden.size()));
        const double sign = kinks_.convexity(node);
        for (const auto &[piece, factor] : made.operands)
            hidden_rows_.push_back(graph_.sum({{t, sign}, {op == Op::Sqrt ? graph_.make(Op::Divide, piece, t) : piece, -sign * factor}}));
        const double lower = op == Op::Sqrt || uses_[node].must_be_positive ? ranges_[node].lower : -infinity;
        found_.hidden.push_back({node, op, static_cast<int>(made.operands.size()), uses_[node].owner, made.is_exact, lower});
        return t;
    }

    Expressions &graph_;
    const Bounds bounds_;
    const bool takes_all_;
    Ranges ranges_;
    const std::vector<int> roots_;
    Kinks kinks_;
    std::vector<Uses> uses_;  // of each node
    std::vector<int> hidden_rows_;
    Epigraphs found_{&graph_, {}, {}};
};

}  // namespace

Epigraphs find_epigraphs(Expressions &graph, const Bounds &bounds, bool takes_all, double rounding) {
    return Rewriter(graph, bounds, takes_all, rounding).run();
}

}  // namespace alrel::nonsmooth
