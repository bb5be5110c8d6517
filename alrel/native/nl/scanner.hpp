// Reads the keys, numbers and names of an .nl file, in its text or binary forms.
#pragma once

#include <cstdint>
#include <stdexcept>
#include <string>
#include <string_view>

namespace alrel {

struct FormatError : std::runtime_error {
    using std::runtime_error::runtime_error;
};

class Scanner {
public:
    struct BinaryLayout {
        int integer_bytes, opcode_bytes;
        bool swapped;
    };

    explicit Scanner(std::string_view content);
    void switch_to_binary(BinaryLayout layout) { binary_ = true, layout_ = layout; }

    bool at_end();
    std::size_t remaining() const { return content_.size() - at_; }
    bool line_has_more();
    // Passes the rest of the line, which the ASL takes for a comment. Binary records have none.
    void end_line() {
        if (binary_) return;
        if (remaining() && content_[at_] == '\n') ++at_;
        else pass_line_break();
    }

    char key() { return remaining() && content_[at_] > '#' ? content_[at_++] : key_after_blanks(); }
    std::int64_t integer() { return integer(layout_.integer_bytes); }
    std::int64_t integer(int binary_bytes);
    int opcode() { return static_cast<int>(within(integer(layout_.opcode_bytes), 1000, "opcode")); }
    // An integer from 0 to limit - 1.
    int index(std::int64_t limit, const char *what) { return static_cast<int>(within(integer(), limit, what)); }
    // How many items follow. Each takes a byte at least, so the file's size limits what is allocated.
    int count(const char *what);
    double real();
    std::string name();
    std::string counted_string();

    [[noreturn]] void fail(const std::string &cause) const;

private:
    std::int64_t within(std::int64_t value, std::int64_t limit, const char *what) const {
        if (value < 0 || value >= limit) refuse(value, what);
        return value;
    }
    [[noreturn]] void refuse(std::int64_t value, const char *what) const;
    void pass_line_break();
    bool skip_line();
    char key_after_blanks();
    bool take_digits(std::int64_t &value);
    std::string_view take(std::size_t size);
    std::string_view word(const char *expected);
    template <class T> T binary_value();

    std::string_view content_;
    std::size_t at_ = 0;
    bool binary_ = false;
    BinaryLayout layout_{4, 4, false};
};

// Bytes from the file, made safe to show in a one-line message.
std::string printable(std::string_view text, std::size_t longest = 40);

}  // namespace alrel
