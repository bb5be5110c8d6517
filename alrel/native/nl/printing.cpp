#include "printing.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <string>

namespace alrel::printing {
namespace {

template <class T> std::string converted(const std::string &specification, T value) {
    std::string text(std::max(0, std::snprintf(nullptr, 0, specification.c_str(), value)), '\0');
    std::snprintf(text.data(), text.size() + 1, specification.c_str(), value);
    return text;
}

// The least that reads back as the same number, and that spells 100 out.
int exact_precision(double value) {
    int digits = 1;
    while (digits < 17 && std::strtod(converted("%." + std::to_string(digits) + "g", value).c_str(), nullptr) != value) ++digits;
    const double whole_digits = std::floor(std::log10(std::fabs(value))) + 1;
    return whole_digits > digits && whole_digits <= digits + 4 ? static_cast<int>(whole_digits) : digits;
}

std::string formatted(const char *format, std::va_list arguments) {
    std::string text;
    for (const char *at = format; *at; ++at) {
        if (*at != '%') {
            text += *at;
            continue;
        }
        std::string front = "%", length;  // the flags, the width and the precision; and the type's size
        for (++at; *at && std::strchr("-+ #0123456789.*", *at); ++at) front += *at == '*' ? std::to_string(va_arg(arguments, int)) : std::string(1, *at);
        for (; *at && std::strchr("hlLzjt", *at); ++at) length += *at;
        if (!*at) break;
        const std::size_t point = front.find('.');
        if (point != front.npos && front[point + 1] == '-') front.resize(point);
        const std::string whole = front + length + *at;
        if (std::strchr("gG", *at) && length != "L" && point < front.size() && std::atoi(&front[point + 1]) == 0) {
            const double value = va_arg(arguments, double);
            text += converted(front.substr(0, point + 1) + std::to_string(exact_precision(value)) + *at, value);
        } else if (std::strchr("aAeEfFgG", *at)) {
            text += length == "L" ? converted(whole, va_arg(arguments, long double)) : converted(whole, va_arg(arguments, double));
        } else if (std::strchr("cdiouxX", *at)) {
            text += length.empty() || length[0] == 'h' ? converted(whole, va_arg(arguments, int))
                    : length == "l"                    ? converted(whole, va_arg(arguments, long))
                                                       : converted(whole, va_arg(arguments, long long));
        } else if (*at == 'n') {
            *va_arg(arguments, int *) = static_cast<int>(text.size());
        } else {
            text += std::strchr("sp", *at) ? converted(whole, va_arg(arguments, void *)) : std::string(1, *at);
        }
    }
    return text;
}

}  // namespace

int vsnprint(char *buffer, std::size_t size, const char *format, std::va_list arguments) {
    const std::string text = formatted(format, arguments);
    if (size) buffer[text.copy(buffer, size - 1)] = '\0';
    return static_cast<int>(text.size());
}

int vsprint(char *buffer, const char *format, std::va_list arguments) { return printing::vsnprint(buffer, SIZE_MAX, format, arguments); }

int vfprint(std::FILE *file, const char *format, std::va_list arguments) {
    const std::string text = formatted(format, arguments);
    return static_cast<int>(std::fwrite(text.data(), 1, text.size(), file));
}

#define ALREL_FORWARD(call)       \
    std::va_list arguments;       \
    va_start(arguments, format);  \
    const int count = call;       \
    va_end(arguments);            \
    return count

int snprint(char *buffer, std::size_t size, const char *format, ...) { ALREL_FORWARD(printing::vsnprint(buffer, size, format, arguments)); }
int sprint(char *buffer, const char *format, ...) { ALREL_FORWARD(printing::vsprint(buffer, format, arguments)); }
int fprint(std::FILE *file, const char *format, ...) { ALREL_FORWARD(printing::vfprint(file, format, arguments)); }
int print(const char *format, ...) { ALREL_FORWARD(printing::vfprint(stdout, format, arguments)); }

}  // namespace alrel::printing
