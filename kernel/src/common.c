/* The functions of smpc.h that need no solver. */
#include "common.h"

smpc_settings smpc_default_settings(void)
{
    /* alpha is the paper's. The rest were chosen by hand, for natural units. */
    return (smpc_settings){
        .eps_abs = 1e-9,
        .eps_rel = 1e-12,
        .usable_residual = 1e-3,
        .max_iter = 4000,
        .time_limit = INFINITY,
        .warm_start = true,
        .relax = true,
        .alpha = 500,
        .rho_0 = 1e5,
        .bound = 1e18,
        .tau = 0.1,
        .table_bytes = (size_t)48 << 20,
    };
}

size_t smpc_record_length(const smpc_sizes *size)
{
    return SMPC_HEADER + size->m + ((size_t)size->horizon + 1) * (size->n + size->m);
}
