#include "workspace.h"

#ifdef __x86_64__
#include <immintrin.h>

#define LANES 4
#define TILE_VECTORS 3
#define TARGET __attribute__((target("avx2,fma")))
#define OUTSIDE(v, lower, upper) _mm256_movemask_pd((__m256d)((v < lower) | (v > upper)))
#define MAXIMUM _mm256_max_pd

#include "blocks.h"
#include "barrier.h"
#include "dense.h"
#include "riccati.h"
#include "sweeps.h"

const InstructionSet smpc_avx2 = {.name = "avx2", .lanes = LANES, ROUTINES};
#endif
