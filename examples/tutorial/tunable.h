// Constants that become UCI options in a build with -DTUNE.
#pragma once
#include <iostream>
#include <map>
#include <string>

struct Tunable { int value, min, max; };
inline std::map<std::string, Tunable> tunables;

#ifdef TUNE
#define TUNABLE(name, start, min, max) inline int& name = (tunables[#name] = {start, min, max}).value
#else
#define TUNABLE(name, start, min, max) constexpr int name = start
#endif

// Call this before you print "uciok".
inline void print_tunables() {
    for (auto& [name, t] : tunables)
        std::cout << "option name " << name << " type spin default " << t.value
                  << " min " << t.min << " max " << t.max << "\n";
}

// Call this for "setoption name NAME value VALUE".
inline void set_tunable(const std::string& name, const std::string& value) {
    if (tunables.count(name)) tunables[name].value = std::stoi(value);
}
