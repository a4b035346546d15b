// For the loops that VOLK lacks and the compiler vectorizes.

#pragma once

#include <cstdlib> // defines __GLIBC__

// A function so marked is compiled for several instruction sets, of which the loader picks one.
#if !defined(__x86_64__) || !defined(__GLIBC__) || defined(__clang__)
#define MULTIVERSIONED
#elif __GNUC__ >= 12
#define MULTIVERSIONED __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#else
#define MULTIVERSIONED __attribute__((target_clones("avx512f", "fma", "default")))
#endif
