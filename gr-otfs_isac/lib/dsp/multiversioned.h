#pragma once

// Loops that VOLK lacks are compiled for several instruction sets and chosen at load time.
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define MULTIVERSIONED __attribute__((target_clones("avx512f", "fma", "default")))
#else
#define MULTIVERSIONED
#endif
