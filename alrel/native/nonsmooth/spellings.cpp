#include "spellings.hpp"

#include <array>
#include <cmath>
#include <map>
#include <utility>

namespace alrel::nonsmooth {
namespace {

constexpr int none = -1;
constexpr int deepest = 6;             // nesting of the sums that are compared
constexpr std::size_t most_pieces = 64;  // of an `if`
constexpr std::size_t longest_in_view = 4096;  // terms of nested sums. With no limit, a running sum would be quadratic.

class Conditionals {
public:
    Conditionals(Expressions &graph, Ranges &ranges, double rounding) : graph_(graph), ranges_(ranges), rounding_(rounding) {}

    // `if d >= 0 then u else v` is max(u, v) if u >= v wherever d >= 0, and v >= u wherever d <= 0.
    int as_maximum(int node) {
        int condition = graph_.operand(node, 0).node, u = graph_.operand(node, 1).node, v = graph_.operand(node, 2).node;
        for (; graph_.is(condition, Op::Not); std::swap(u, v)) condition = graph_.operand(condition, 0).node;
        if (ranges_[condition].is_point()) return ranges_[condition].lower != 0 ? u : v;
        if (!graph_.is(condition, Op::Less) && !graph_.is(condition, Op::LessEqual)) return node;
        const int left = graph_.operand(condition, 0).node, right = graph_.operand(condition, 1).node;
        for (const Op op : {Op::Max, Op::Min}) {
            const double sign = op == Op::Max ? 1 : -1;
            const auto holds = [&](const std::vector<int> &of_u, const std::vector<int> &of_v) {
                return covers(of_u, of_v, sign, right, left) && covers(of_v, of_u, sign, left, right);
            };
            if (holds({u}, {v}) || holds(pieces(u, op), pieces(v, op))) return graph_.make(op, u, v);
        }
        return node;
    }

private:
    struct Coefficient {
        double sum = 0, size = 0;
    };
    using Form = std::map<int, std::array<Coefficient, 2>>;  // of each term, and of `none` for the constant, in two sums

    // Fixed variables count as numbers.
    void add(Form &form, int which, int node, double factor, int depth = 0) {
        const auto count = [&](int term, double value) { form[term][which].sum += value, form[term][which].size += std::fabs(value); };
        if (ranges_[node].is_point()) return count(none, factor * ranges_[node].lower);
        if (depth == deepest) return count(node, factor);
        const Terms terms = graph_.operands(node);
        if (graph_[node].kind == Kind::Sum) {
            for (const Term &term : terms) add(form, which, term.node, factor * term.factor, depth + 1);
            return count(none, factor * graph_[node].value);
        }
        for (int k : {0, 1})
            if ((graph_.is(node, Op::Multiply) || (k && graph_.is(node, Op::Divide))) && ranges_[terms[k].node].is_point())
                return add(form, which, terms[1 - k].node, apply(graph_[node].op, factor, ranges_[terms[k].node].lower, 0), depth + 1);
        count(node, factor);
    }

    // Whether sign (u - v) = k (a - b) + c, with neither k nor c negative. Then it is not negative where a >= b.
    bool follows(int u, int v, double sign, int a, int b) {
        Form form;
        add(form, 0, u, sign), add(form, 0, v, -sign), add(form, 1, a, 1), add(form, 1, b, -1);
        double k = 0, steepest = 0;
        for (const auto &[term, in] : form)
            if (term != none && std::fabs(in[1].sum) > steepest) steepest = std::fabs(in[1].sum), k = in[0].sum / in[1].sum;
        return k >= 0 && std::all_of(form.begin(), form.end(), [&](const auto &entry) {
            const auto &[term, in] = entry;
            const double rest = in[0].sum - k * in[1].sum;
            return (term == none ? -rest : std::fabs(rest)) <= rounding_ * (in[0].size + k * in[1].size);
        });
    }

    // Whether, where a >= b, each of the others is outdone by one of these.
    bool covers(const std::vector<int> &these, const std::vector<int> &others, double sign, int a, int b) {
        return std::all_of(others.begin(), others.end(), [&](int v) {
            return std::any_of(these.begin(), these.end(), [&](int u) { return follows(u, v, sign, a, b); });
        });
    }

    std::vector<int> pieces(int node, Op op) {
        std::vector<int> found{node};
        for (std::size_t k = 0; k < found.size() && found.size() < most_pieces; ++k)
            while (graph_.is(found[k], op) && found.size() < most_pieces) {
                found.push_back(graph_.operand(found[k], 1).node);
                found[k] = graph_.operand(found[k], 0).node;
            }
        return found;
    }

    Expressions &graph_;
    Ranges &ranges_;
    const double rounding_;
};

// Rebuilds each node once, after its operands. `before` sees a node as it was, and `after` as it has become.
template <class Before, class After> std::vector<int> rebuilt(Expressions &graph, std::vector<int> roots, Before before, After after) {
    const std::vector<int> uses = graph.uses(roots);
    // Where kinks do not cancel, each new spelling has two parts to spell, so their number needs a limit.
    std::size_t spellings_left = most_pieces + std::count_if(uses.begin(), uses.end(), [](int count) { return count > 0; });
    std::vector<int> known, spelled, pending;
    const auto rebuilt_as = [&](int node) { return graph[node].may_have_kink ? known[node] : node; };
    for (int root : roots)
        for (pending.assign(1, root); !pending.empty();) {
            const int node = pending.back();
            known.resize(graph.size(), none), spelled.resize(graph.size(), none);
            if (rebuilt_as(node) != none) {
                pending.pop_back();
            } else if (spelled[node] == none) {
                spelled[node] = spellings_left ? before(node) : node;
                spellings_left -= spelled[node] != node;
                for (int k = graph[spelled[node]].count; k-- > 0;) pending.push_back(graph.operand(spelled[node], k).node);
            } else {
                Terms operands = graph.operands(spelled[node]);
                for (Term &term : operands) term.node = rebuilt_as(term.node);
                known[node] = after(graph.with_operands(spelled[node], operands));
            }
        }
    for (int &root : roots) root = rebuilt_as(root);
    return roots;
}

// The same sum without nested sums that have kinks. The graph keeps a long one as a node, which would hide its terms.
int with_kinks_in_view(Expressions &graph, int node) {
    const auto hides_kinks = [&](const Term &term) { return graph[term.node].kind == Kind::Sum && graph[term.node].may_have_kink; };
    Terms pending{{node}}, terms;
    double constant = 0;
    for (std::size_t seen = 0; !pending.empty(); ++seen) {
        if (seen > longest_in_view) return node;
        const Term term = pending.back();
        pending.pop_back();
        if (!hides_kinks(term)) {
            terms.push_back(term);
            continue;
        }
        constant += term.factor * graph[term.node].value;
        for (const Term &inner : graph.operands(term.node)) pending.push_back({inner.node, term.factor * inner.factor});
    }
    return graph.sum(terms, constant);
}

// s + k |a| = max(s + k a, s - k a). A kink that stands in both s and a then has one sign in each piece.
int with_absolute_value_absorbed(Expressions &graph, int node) {
    if (graph[node].kind != Kind::Sum) return node;
    const auto has_nested_kink = [&](const Term &term) { return graph.is(term.node, Op::Abs) && graph[graph.operand(term.node, 0).node].may_have_kink; };
    if (const Terms given = graph.operands(node); std::none_of(given.begin(), given.end(), has_nested_kink)) return node;
    const int whole = with_kinks_in_view(graph, node);
    if (graph[whole].kind != Kind::Sum) return node;
    Terms terms = graph.operands(whole);
    const auto find = [&](int wanted) {
        const auto at = std::lower_bound(terms.begin(), terms.end(), wanted, [](const Term &term, int other) { return term.node < other; });
        return at != terms.end() && at->node == wanted && at->factor != 0 ? &*at : nullptr;
    };
    Terms maxima;
    for (auto outer = terms.rbegin(); outer != terms.rend(); ++outer) {
        if (!has_nested_kink(*outer) || outer->factor == 0) continue;
        const int a = with_kinks_in_view(graph, graph.operand(outer->node, 0).node);
        const Terms inner = graph.summands(a);
        if (std::none_of(inner.begin(), inner.end(), [&](const Term &term) { return graph[term.node].may_have_kink && find(term.node); })) continue;
        Terms piece;
        for (const Term &term : inner)
            if (Term *shared = find(term.node)) piece.push_back({term.node, std::exchange(shared->factor, 0.0)});
        const double k = std::exchange(outer->factor, 0.0);
        // Term by term, since a long sum would stay one node, and cancel nothing.
        const auto with_a_times = [&](double factor) {
            Terms all = piece;
            for (const Term &term : inner) all.push_back({term.node, factor * term.factor});
            return graph.sum(all, graph[a].kind == Kind::Sum ? factor * graph[a].value : 0);
        };
        const int first = with_a_times(k), second = with_a_times(-k);
        maxima.push_back({graph.make(k > 0 ? Op::Max : Op::Min, first, second)});
    }
    if (maxima.empty()) return node;
    terms.insert(terms.end(), maxima.begin(), maxima.end());
    return graph.sum(terms, graph[whole].value);
}

}  // namespace

std::vector<int> with_plain_maxima(Expressions &graph, Ranges &ranges, double rounding) {
    Conditionals conditionals(graph, ranges, rounding);
    const auto as_it_is = [](int node) { return node; };
    const auto without_if = [&](int node) { return graph.is(node, Op::If) ? conditionals.as_maximum(node) : node; };
    const auto absorbed = [&](int node) { return with_absolute_value_absorbed(graph, node); };
    return rebuilt(graph, rebuilt(graph, graph.roots, as_it_is, without_if), absorbed, as_it_is);
}

}  // namespace alrel::nonsmooth
