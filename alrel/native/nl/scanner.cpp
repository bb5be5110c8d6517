#include "scanner.hpp"

#include <algorithm>
#include <charconv>
#include <clocale>
#include <cmath>
#include <cstdlib>
#include <cstring>

#ifdef __APPLE__
#include <xlocale.h>
#endif

namespace alrel {
namespace {

bool is_blank(char c) { return c == ' ' || c == '\t'; }
bool is_line_break(char c) { return c == '\n' || c == '\r'; }
bool ends_word(char c) { return is_blank(c) || is_line_break(c) || c == '#'; }

// For what from_chars refuses (overflow, underflow, Fortran's 3d0), and for libraries without it.
bool parse_real_as_in_c(std::string_view text, double &value) {
    std::string copy(text);
    std::replace_if(copy.begin(), copy.end(), [](char c) { return c == 'd' || c == 'D'; }, 'e');
    char *end = nullptr;
#ifdef _WIN32
    static const _locale_t plain = _create_locale(LC_ALL, "C");
    value = _strtod_l(copy.c_str(), &end, plain);
#else
    static const locale_t plain = newlocale(LC_ALL_MASK, "C", nullptr);
    value = strtod_l(copy.c_str(), &end, plain);
#endif
    return end == copy.c_str() + copy.size() && copy.find_first_of("xX") == copy.npos;
}

}  // namespace

std::string printable(std::string_view text, std::size_t longest) {
    std::string shown(text.substr(0, longest));
    std::replace_if(shown.begin(), shown.end(), [](char c) { return c < ' ' || c > '~'; }, '?');
    return "'" + shown + "'";
}

Scanner::Scanner(std::string_view content) : content_(content) {
    if (content_.substr(0, 3) == "\xEF\xBB\xBF") at_ = 3;
}

void Scanner::fail(const std::string &cause) const {
    if (binary_) throw FormatError("byte " + std::to_string(at_) + ": " + cause);
    const auto breaks = [&](char c) { return std::count(content_.begin(), content_.begin() + at_, c); };
    throw FormatError("line " + std::to_string(1 + std::max(breaks('\n'), breaks('\r'))) + ": " + cause);
}

bool Scanner::line_has_more() {
    while (remaining() && is_blank(content_[at_])) ++at_;
    return remaining() && !ends_word(content_[at_]);
}

// False if the file ends before the line does.
bool Scanner::skip_line() {
    while (remaining() && !is_line_break(content_[at_])) ++at_;
    if (!remaining()) return false;
    if (content_[at_] == '\r') ++at_;
    if (remaining() && content_[at_] == '\n') ++at_;
    return true;
}

// Only the line break shows that a record's last number is whole.
void Scanner::pass_line_break() {
    if (!skip_line())
        fail("the last line has no line break, so the file may be cut short. If it is whole, add a line break at its end");
}

bool Scanner::at_end() {
    while (!binary_ && !line_has_more() && remaining()) skip_line();
    return !remaining();
}

std::string_view Scanner::take(std::size_t size) {
    if (size > remaining()) fail("the file ends too early");
    at_ += size;
    return content_.substr(at_ - size, size);
}

std::string_view Scanner::word(const char *expected) {
    // Blank lines and comments may stand before a record, but not inside one.
    if (at_ && is_line_break(content_[at_ - 1])) at_end();
    if (!line_has_more()) fail(remaining() ? std::string("expected ") + expected : "the file ends too early");
    std::size_t size = 1;
    while (size < remaining() && !ends_word(content_[at_ + size])) ++size;
    return take(size);
}

// Most words are a few digits, after one blank or none. False, and nothing is taken, for any other.
bool Scanner::take_digits(std::int64_t &value) {
    constexpr int most_digits = 15;  // a double holds them all
    if (remaining() < most_digits + 2) return false;
    const char *first = content_.data() + at_ + (content_[at_] == ' '), *end = first;
    for (value = 0; end < first + most_digits && *end >= '0' && *end <= '9'; ++end) value = 10 * value + (*end - '0');
    if (end == first || !ends_word(*end)) return false;
    at_ = end - content_.data();
    return true;
}

template <class T> T Scanner::binary_value() {
    char bytes[sizeof(T)];
    take(sizeof(T)).copy(bytes, sizeof(T));
    if (layout_.swapped) std::reverse(bytes, bytes + sizeof(T));
    T value;
    std::memcpy(&value, bytes, sizeof(T));
    return value;
}

char Scanner::key_after_blanks() {
    at_end();
    return take(1)[0];
}

std::int64_t Scanner::integer(int binary_bytes) {
    if (binary_ && binary_bytes == 2) return binary_value<std::int16_t>();
    if (binary_) return binary_bytes == 4 ? binary_value<std::int32_t>() : binary_value<std::int64_t>();
    std::int64_t value = 0;
    if (take_digits(value)) return value;
    const std::string_view text = word("an integer");
    const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
    if (error != std::errc() || end != text.data() + text.size()) fail("expected an integer, found " + printable(text));
    return value;
}

void Scanner::refuse(std::int64_t value, const char *what) const {
    fail(std::string(what) + " " + std::to_string(value) + " is out of range");
}

int Scanner::count(const char *what) {
    const std::int64_t value = integer();
    if (value > static_cast<std::int64_t>(content_.size()))
        fail(std::to_string(value) + " " + what + " are more than this file can hold");
    if (value < 0 || value >= 1 << 29) fail(std::to_string(value) + " " + what + " are out of range");
    return static_cast<int>(value);
}

double Scanner::real() {
    double value = 0;
    if (binary_) {
        value = binary_value<double>();
    } else if (std::int64_t whole = 0; take_digits(whole)) {
        return static_cast<double>(whole);
    } else {
        const std::string_view text = word("a number");
        bool parsed = false;
#if defined(__cpp_lib_to_chars) || (_LIBCPP_VERSION >= 200000 && !defined(__APPLE__))  // libc++ has it without saying so
        const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
        parsed = error == std::errc() && end == text.data() + text.size();
#endif
        if (!parsed && !parse_real_as_in_c(text, value)) fail("expected a number, found " + printable(text));
    }
    if (std::isnan(value)) fail("expected a number, found NaN");
    return value;
}

std::string Scanner::name() {
    return std::string(binary_ ? take(within(integer(4), 1 << 16, "name length")) : word("a name"));
}

std::string Scanner::counted_string() {
    if (binary_) return std::string(take(count("characters")));
    std::size_t size = 0;
    for (char digit = take(1)[0]; digit != ':'; digit = take(1)[0]) {
        if (digit < '0' || digit > '9' || size > content_.size()) fail("expected the length of a string");
        size = 10 * size + (digit - '0');
    }
    return std::string(take(size));
}

}  // namespace alrel
