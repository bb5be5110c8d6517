#include "forest.hpp"

#include <cmath>
#include <map>

namespace alrel {

constexpr std::size_t longest_copied = 64;  // terms of a name's linear part

int Forest::push(const Item &item) {
    items_.push_back(item);
    return static_cast<int>(items_.size()) - 1;
}

int Forest::constant(double value) {
    if (!std::isfinite(value)) throw Unsupported("a constant is not finite");
    return push({Kind::Constant, Op::Constant, 0, 0, value});
}

int Forest::new_variable() {
    slots_.push_back(-1);
    return push({Kind::Variable, Op::Input, static_cast<int>(slots_.size()) - 1, 0, 0});
}

int Forest::operation(Op op, int a, int b) {
    const auto is = [&](int item, double value) { return is_constant(item) && items_[item].value == value; };
    if (is_constant(a) && is_constant(b)) return constant(apply(op, items_[a].value, items_[b].value, 0));
    if (op == Op::Multiply && (is(a, 0) || is(b, 1))) return a;
    if (op == Op::Multiply && (is(b, 0) || is(a, 1))) return b;
    if (op == Op::Divide && is(b, 0)) throw Unsupported("a division by zero");
    if (op == Op::Divide && (is(a, 0) || is(b, 1))) return a;
    if (op == Op::Power && is(b, 0)) return constant(1);
    if (op == Op::Power && is(b, 1)) return a;
    return push({Kind::Operation, op, a, b, 0});
}

int Forest::choice(int condition, int if_true, int if_false) {
    if (is_constant(condition)) return is_zero(condition) ? if_false : if_true;
    const int first = static_cast<int>(terms_.size());
    terms_.insert(terms_.end(), {condition, if_true, if_false});
    return push({Kind::Choice, Op::If, first, first + 3, 0});
}

int Forest::sum(const int *terms, std::size_t count) {
    const int first = static_cast<int>(terms_.size());
    double fixed = 0;
    for (const int *term = terms; term != terms + count; ++term)
        if (is_constant(*term)) fixed += items_[*term].value;
        else terms_.push_back(*term);
    const int end = static_cast<int>(terms_.size());
    if (end == first || !std::isfinite(fixed)) return constant(fixed);
    return push({Kind::Sum, Op::Add, first, end, fixed});
}

int Forest::named(int item) {
    if (is_constant(item) || items_[item].kind == Kind::Variable) return item;
    const int name = static_cast<int>(names_.size());
    names_.push_back({split(item), push({Kind::Rest, Op::Input, name, 0, 0})});
    return push({Kind::Whole, Op::Input, name, 0, 0});
}

void Forest::add_function(int item) { functions_.push_back(expanded(split(item))); }

void Forest::add_linear(int variable, double factor) {
    int &slot = slots_[variable];
    if (slot < 0) slot = static_cast<int>(linear_.size()), linear_.push_back({variable, 0});
    linear_[slot].factor += factor;
}

void Forest::add_linear(Range terms, double factor) {
    for (std::size_t k = terms.begin; k < terms.end; ++k) add_linear(linear_[k].of, factor * linear_[k].factor);
}

void Forest::close_linear(Form &form) {
    for (std::size_t k = form.linear.begin; k < linear_.size(); ++k) slots_[linear_[k].of] = -1;
    form.linear.end = linear_.size();
}

// The latest name goes first, so that each is visited once, with all its factors added up.
Forest::Form Forest::expanded(Form form) {
    if (form.deferred.empty()) return form;
    std::map<int, double, std::greater<>> factors;
    const auto add = [&](const Form &part, double factor) {
        if (!std::isfinite(factor)) throw Unsupported("a coefficient is not finite");
        add_linear(part.linear, factor);
        for (std::size_t k = part.deferred.begin; k < part.deferred.end; ++k) factors[deferred_[k].of] += factor * deferred_[k].factor;
    };
    Form whole{form.constant, {linear_.size(), 0}, form.nonlinear, {0, 0}};
    for (add(form, 1); !factors.empty(); factors.erase(factors.begin())) add(names_[factors.begin()->first].form, factors.begin()->second);
    close_linear(whole);
    return whole;
}

Forest::Form Forest::split(int root) {
    Form form{0, {linear_.size(), 0}, {nonlinear_.size(), 0}, {deferred_.size(), 0}};
    pending_.assign(1, {root, 1.0});
    while (!pending_.empty()) {
        const auto [at, factor] = pending_.back();
        pending_.pop_back();
        const Item &item = items_[at];
        if (item.kind == Kind::Constant) {
            form.constant += factor * item.value;
        } else if (item.kind == Kind::Variable) {
            add_linear(item.a, factor);
        } else if (item.kind == Kind::Sum) {
            form.constant += factor * item.value;
            for (int k = item.b - 1; k >= item.a; --k) pending_.push_back({terms_[k], factor});
        } else if (item.kind == Kind::Whole && (names_[item.a].form.has_linear_part() || names_[item.a].form.nonlinear.empty())) {
            const Name &name = names_[item.a];
            form.constant += factor * name.form.constant;
            const bool is_short = name.form.deferred.empty() && name.form.linear.end - name.form.linear.begin <= longest_copied;
            if (is_short) add_linear(name.form.linear, factor);
            else deferred_.push_back({item.a, factor});
            if (!name.form.nonlinear.empty()) nonlinear_.push_back({name.rest, factor});
        } else if (item.op == Op::Negate) {
            pending_.push_back({item.a, -factor});
        } else if (item.op == Op::Multiply && (is_constant(item.a) || is_constant(item.b))) {
            const bool first = is_constant(item.a);
            pending_.push_back({first ? item.b : item.a, factor * items_[first ? item.a : item.b].value});
        } else if (item.op == Op::Divide && is_constant(item.b)) {
            pending_.push_back({item.a, factor / items_[item.b].value});
        } else {
            nonlinear_.push_back({at, factor});
        }
        if (!std::isfinite(factor)) throw Unsupported("a coefficient is not finite");
    }
    close_linear(form);
    form.nonlinear.end = nonlinear_.size(), form.deferred.end = deferred_.size();
    return form;
}

void Forest::mark(Range nonlinear, std::uint8_t use, std::vector<std::uint8_t> &uses) {
    for (std::size_t k = nonlinear.begin; k < nonlinear.end && use; ++k) visits_.push_back(nonlinear_[k].of);
    while (!visits_.empty()) {
        const Item &item = items_[visits_.back()];
        visits_.pop_back();
        if (item.kind == Kind::Variable) uses[item.a] |= use;
        if (item.kind == Kind::Whole) names_[item.a].whole_uses |= use;
        if (item.kind == Kind::Rest) names_[item.a].rest_uses |= use;
        if (item.kind == Kind::Sum || item.kind == Kind::Choice) visits_.insert(visits_.end(), terms_.begin() + item.a, terms_.begin() + item.b);
        if (item.kind == Kind::Operation) visits_.push_back(item.a);
        if (item.kind == Kind::Operation && item.b != item.a) visits_.push_back(item.b);
    }
}

std::vector<std::uint8_t> Forest::variable_uses() {
    std::vector<std::uint8_t> uses(variable_count());
    const auto mark_linear = [&](Range range, std::uint8_t use) {
        for (std::size_t k = range.begin; k < range.end; ++k) uses[linear_[k].of] |= use;
    };
    for (const Form &form : functions_) {
        mark_linear(form.linear, linear);
        mark(form.nonlinear, &form == functions_.data() ? nonlinear_in_objective : nonlinear_in_row, uses);
    }
    for (auto name = names_.rbegin(); name != names_.rend(); ++name) {
        if (name->whole_uses) name->form = expanded(name->form);
        mark_linear(name->form.linear, name->whole_uses);
        mark(name->form.nonlinear, name->whole_uses | name->rest_uses, uses);
    }
    return uses;
}

std::vector<std::uint8_t> Forest::function_kinds() const {
    std::vector<std::uint8_t> kinds;
    for (const Form &form : functions_) kinds.push_back(form.nonlinear.empty() ? !form.linear.empty() : 2);
    return kinds;
}

std::vector<double> Forest::function_constants() const {
    std::vector<double> constants;
    for (const Form &form : functions_) constants.push_back(form.constant);
    return constants;
}

int Forest::emit(int root, Tree &tree, const std::vector<int> &places) {
    int node = 0;  // of the item that was finished last
    for (emitting_.push_back({root, 0, 0}); !emitting_.empty();) {
        Emitting &top = emitting_.back();
        const Item &item = items_[top.item];
        const bool is_choice = item.kind == Kind::Choice, has_terms = is_choice || item.kind == Kind::Sum;
        const int count = has_terms ? item.b - item.a : item.kind == Kind::Operation ? arity(item.op) : 0;
        if (is_choice && top.begun == 1) top.condition = node;
        else if (is_choice && top.begun == 2) top.node = node;
        else if (!is_choice && top.begun) top.node = top.begun == 1 ? node : tree.make(item.op, top.node, node, top.node);
        if (const int k = top.begun++; k < count) {
            emitting_.push_back({has_terms ? terms_[item.a + k] : k ? item.b : item.a, 0, 0});
            continue;
        }
        switch (item.kind) {
        case Kind::Constant: node = tree.constant(item.value); break;
        case Kind::Variable: node = tree.input(places[item.a]); break;
        case Kind::Whole: node = tree.input(names_[item.a].whole_quantity); break;
        case Kind::Rest: node = tree.input(names_[item.a].rest_quantity); break;
        case Kind::Sum: node = item.value == 0 ? top.node : tree.make(Op::Add, top.node, tree.constant(item.value), top.node); break;
        case Kind::Choice: node = tree.make(Op::If, top.condition, top.node, node); break;
        default: node = count == 1 ? tree.make(item.op, node, node, node) : top.node;
        }
        emitting_.pop_back();
    }
    return node;
}

int Forest::emit_sum(const Form &form, bool has_linear_part, Tree &tree, const std::vector<int> &places) {
    tree.clear();
    int total = tree.constant(has_linear_part ? form.constant : 0);
    const auto add = [&](int term, double factor) {
        total = tree.make(Op::Add, total, tree.make(Op::Multiply, term, tree.constant(factor), term), total);
    };
    for (std::size_t k = form.linear.begin; k < form.linear.end && has_linear_part; ++k)
        add(tree.input(places[linear_[k].of]), linear_[k].factor);
    for (std::size_t k = form.nonlinear.begin; k < form.nonlinear.end; ++k) add(emit(nonlinear_[k].of, tree, places), nonlinear_[k].factor);
    return total;
}

Functions Forest::build(const std::vector<int> &variable_places, int variable_count, const std::vector<int> &row_places, int row_count) {
    const std::vector<std::uint8_t> uses = variable_uses();
    for (std::size_t j = 0; j < uses.size(); ++j)
        if (uses[j] && variable_places[j] < 0) throw std::invalid_argument("a variable that is used has no place");
    Functions out(variable_count, row_count);
    Tree tree(out);
    for (Name &name : names_) {
        if (name.whole_uses) name.whole_quantity = out.add_intermediate(tree, emit_sum(name.form, true, tree, variable_places));
        if (name.rest_uses) name.rest_quantity = out.add_intermediate(tree, emit_sum(name.form, false, tree, variable_places));
    }
    for (std::size_t k = 0; k < functions_.size(); ++k) {
        if (k && row_places[k - 1] < 0) continue;
        Form form = functions_[k];
        if (k) form.constant = 0;
        out.add_terms(k ? out.row(row_places[k - 1]) : out.objective(), tree, emit_sum(form, true, tree, variable_places));
    }
    return out;
}

}  // namespace alrel
