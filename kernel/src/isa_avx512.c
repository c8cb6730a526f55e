#include "workspace.h"

#ifdef __x86_64__
#include <immintrin.h>

#define LANES 8
#define TILE_VECTORS 4
#define TARGET __attribute__((target("avx512f,fma")))
#define OUTSIDE(v, lower, upper)                                                                   \
    (_mm512_cmp_pd_mask(v, lower, _CMP_LT_OQ) | _mm512_cmp_pd_mask(v, upper, _CMP_GT_OQ))
#define MAXIMUM _mm512_max_pd

#include "blocks.h"
#include "barrier.h"
#include "dense.h"
#include "riccati.h"
#include "sweeps.h"

const InstructionSet smpc_avx512 = {.name = "avx512", .lanes = LANES, ROUTINES};
#endif
