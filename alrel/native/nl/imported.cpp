#include "imported.hpp"

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <cstring>
#include <map>
#include <memory>
#include <mutex>
#include <numeric>

#include "printing.hpp"

#ifdef _WIN32
#define NOMINMAX
#include <windows.h>
#define popen _popen
#define pclose _pclose
#else
#include <dlfcn.h>
#endif

namespace alrel {
namespace {

using funcadd::Exports;
using TemporaryMemory = std::vector<std::unique_ptr<char[]>>;

struct Library {
    Exports exports;
    std::map<std::string, ImportedFunction> functions;
    std::vector<std::pair<funcadd::Hook, void *>> exit_hooks;
};

// Libraries are written for single-threaded solvers, so one lock covers loading and every call.
std::mutex lock;
std::map<std::string, Library> &loaded = *new std::map<std::string, Library>;

Library &library_of(Exports *exports) { return *static_cast<Library *>(exports->solver); }

void add_function(const char *name, funcadd::Function function, int type, int argument_count, void *data, Exports *exports) {
    constexpr int takes_strings = 1, returns_string = 2;
    if (!(type & returns_string))
        library_of(exports).functions.try_emplace(name, ImportedFunction{name, function, argument_count, bool(type & takes_strings), data, exports});
}

void add_exit_hook(Exports *exports, funcadd::Hook hook, void *data) { library_of(exports).exit_hooks.emplace_back(hook, data); }

void run_exit_hooks() {
    for (auto &[path, library] : loaded)
        for (auto &hooks = library.exit_hooks; !hooks.empty(); hooks.pop_back()) hooks.back().first(hooks.back().second);
}

void *allocate_temporary(void *memory, std::size_t size) {
    return static_cast<TemporaryMemory *>(memory)->emplace_back(new char[size]).get();
}

void sort(void *base, std::size_t count, std::size_t size, int (*compare)(const void *, const void *, void *), void *context) {
    char *items = static_cast<char *>(base);
    const std::vector<char> copy(items, items + count * size);
    std::vector<std::size_t> order(count);
    std::iota(order.begin(), order.end(), 0);
    std::stable_sort(order.begin(), order.end(), [&](auto a, auto b) { return compare(&copy[a * size], &copy[b * size], context) < 0; });
    for (std::size_t k = 0; k < count; ++k) std::memcpy(items + k * size, &copy[order[k] * size], size);
}

void ignore() {}
char *no_name() { return nullptr; }  // for tempnam and tmpnam, which cannot be used safely

template <class Pointer> funcadd::Unchecked c(Pointer function) { return reinterpret_cast<funcadd::Unchecked>(function); }

Exports make_exports(Library &library) {
    return {stderr, add_function, 20160307,
            {c(printing::fprint), c(printing::print), c(printing::sprint), c(printing::vfprint), c(printing::vsprint), c(strtod)},
            c(no_name), &library, add_exit_hook, add_exit_hook, allocate_temporary, ignore, nullptr, sort, stdin, stdout,
            {c(clearerr), c(fclose), c(fdopen), c(feof), c(ferror), c(fflush), c(fgetc), c(fgets), c(fileno), c(fopen),
             c(fputc), c(fputs), c(fread), c(freopen), c(fscanf), c(fseek), c(ftell), c(fwrite), c(pclose), c(perror),
             c(popen), c(puts), c(rewind), c(scanf), c(setbuf), c(setvbuf), c(sscanf), c(no_name), c(tmpfile),
             c(no_name), c(ungetc)},
            nullptr, getenv, nullptr, nullptr, {c(printing::snprint), c(printing::vsnprint)}, ignore,
            [](Exports *, void (*seed)(void *, unsigned long), void *data) { seed(data, 1); }};
}

const Library *load(const std::string &path, std::string &trouble) {
    if (const auto known = loaded.find(path); known != loaded.end()) return &known->second;
#ifdef _WIN32
    std::wstring wide(path.size() + 1, L'\0');  // the narrow call would take UTF-8 for the local code page
    MultiByteToWideChar(CP_UTF8, 0, path.c_str(), -1, wide.data(), static_cast<int>(wide.size()));
    const HMODULE handle = LoadLibraryW(wide.c_str());
    const auto find = [&](const char *name) { return handle ? GetProcAddress(handle, name) : nullptr; };
    const std::string failure = handle ? "" : "cannot load " + path;
#else
    void *handle = dlopen(path.c_str(), RTLD_NOW);
    const std::string failure = handle ? "" : dlerror();
    const auto find = [&](const char *name) { return handle ? dlsym(handle, name) : nullptr; };
#endif
    const auto entry = find("funcadd_ASL") ? find("funcadd_ASL") : find("funcadd");
    if (!entry) {
        trouble += "; " + (handle ? path + " has no funcadd_ASL" : failure);
        return nullptr;
    }
    Library &library = loaded[path];
    library.exports = make_exports(library);
    reinterpret_cast<void (*)(Exports *)>(entry)(&library.exports);
    std::atexit(run_exit_hooks);  // after loading, so that it runs before the library's own destructors
    return &library;
}

}  // namespace

std::optional<ImportedFunction> find_imported(const std::string &name, const std::vector<std::string> &libraries,
                                              std::string &trouble) {
    const std::lock_guard<std::mutex> guard(lock);
    for (const std::string &path : libraries)
        if (const Library *library = load(path, trouble); library && library->functions.count(name)) return library->functions.at(name);
    return std::nullopt;
}

std::vector<ImportedFunction> list_imported(const std::vector<std::string> &libraries) {
    const std::lock_guard<std::mutex> guard(lock);
    std::vector<ImportedFunction> found;
    std::string trouble;
    for (const std::string &path : libraries)
        if (const Library *library = load(path, trouble))
            for (const auto &[name, function] : library->functions) found.push_back(function);
    return found;
}

std::string ImportedCall::evaluate(int order, std::vector<double> reals, std::vector<double> &results) const {
    const std::size_t count = reals.size();
    std::vector<double> first(count + 1), second(order == 2 ? count * (count + 1) / 2 + 1 : 1);
    std::vector<const char *> texts;
    for (const std::string &text : strings) texts.push_back(text.c_str());
    std::vector<int> own_places = places;
    std::string constant = is_constant;
    TemporaryMemory memory;
    funcadd::Arguments arguments{
        static_cast<int>(places.size()), static_cast<int>(count), own_places.data(), reals.data(), texts.data(),
        order >= 1 ? first.data() : nullptr, order == 2 ? second.data() : nullptr, constant.data(), callee.data,
        callee.exports, {}, nullptr, &memory, nullptr, {}};

    const std::lock_guard<std::mutex> guard(lock);
    double value = 0;
    std::string error;
    try {
        value = callee.function(&arguments);
        // A leading quote limits the failure to derivatives: ' from the first on, " to the second.
        const char *text = arguments.error;
        const int failing_order = !text ? 3 : *text == '"' ? 2 : *text == '\'' ? 1 : 0;
        if (failing_order <= order) error = text[failing_order > 0] ? text + (failing_order > 0) : "it failed";
    } catch (...) {
        error = "it threw an exception";
    }
    // What the function was told is constant, it may leave undefined.
    results.assign(order == 0, value);
    for (std::size_t j = 0, k = 0; j < count; ++j) {
        if (order == 1) results.push_back(is_constant[j] ? 0.0 : first[j]);
        for (std::size_t i = 0; order == 2 && i <= j; ++i, ++k) results.push_back(is_constant[i] || is_constant[j] ? 0.0 : second[k]);
    }
    if (!error.empty()) std::fill(results.begin(), results.end(), std::nan(""));
    return error;
}

}  // namespace alrel
