// The printf family that imported functions are given. It is C's, but that %.g has all the digits that a number needs.
#pragma once

#include <cstdarg>
#include <cstddef>
#include <cstdio>

namespace alrel::printing {

int vsnprint(char *buffer, std::size_t size, const char *format, std::va_list arguments);
int vsprint(char *buffer, const char *format, std::va_list arguments);
int vfprint(std::FILE *file, const char *format, std::va_list arguments);
int snprint(char *buffer, std::size_t size, const char *format, ...);
int sprint(char *buffer, const char *format, ...);
int fprint(std::FILE *file, const char *format, ...);
int print(const char *format, ...);

}  // namespace alrel::printing
