// Imported functions for the tests. The first fields of AMPL's two structures are all that they need.
#include <cmath>
#include <cstring>

struct Call {
    int n, nr, *at;
    double *ra;
    const char **sa;
    double *derivs, *hes;
    char *dig;
    void *funcinfo, *exports, *f, *tva;
    const char *error;
};

struct Exports {
    void *standard_error;
    void (*add)(const char *, double (*)(Call *), int, int, void *, Exports *);
    long date;
    void *to_file, *to_output;
    int (*to_text)(char *, const char *, ...);
};

// x^2 log y
static double weighted_log(Call *call) {
    const double x = call->ra[0], y = call->ra[1];
    if (y <= 0) return call->error = "y must be positive", 0;
    if (call->derivs) call->derivs[0] = 2 * x * std::log(y), call->derivs[1] = x * x / y;
    if (call->hes) call->hes[0] = 2 * std::log(y), call->hes[1] = 2 * x / y, call->hes[2] = -x * x / (y * y);
    return x * x * std::log(y);
}

// (x - 1)^2 for "water", and (x - 2)^2 for any other name
static double property(Call *call) {
    const double offset = call->ra[0] - (std::strcmp(call->sa[0], "water") ? 2 : 1);
    if (call->derivs) call->derivs[0] = 2 * offset;
    if (call->hes) call->hes[0] = 2;
    return offset * offset;
}

// Always fails, with a message that the solver's sprintf has made.
static double complain(Call *call) {
    static char text[200];
    static_cast<Exports *>(call->exports)->to_text(text, "%.g %.g|%5.2f|%*ld|%s%%", call->ra[0], 100.0, 0.5, 3, 7L, "so");
    return call->error = text, 0;
}

#ifndef ENTRY
#define ENTRY funcadd_ASL
#endif

extern "C" void ENTRY(Exports *exports) {
    exports->add("complain", complain, 0, 1, nullptr, exports);
    exports->add("weighted_log", weighted_log, 0, 2, nullptr, exports);
    exports->add("property", property, 1, -1, nullptr, exports);
}
