/* The kernels of one instruction set. */
#include "internal.h"

#define QUOTE_(word) #word
#define QUOTE(word) QUOTE_(word)

const qf_kernels ISA(kernels) = {
    .name = QUOTE(QF_ISA),
    .machine_size = ISA(machine_size),
    .machine_start = ISA(machine_start),
    .curve_sums = ISA(curve_sums),
    .curve_rows = ISA(curve_rows),
    .run_items = ISA(run_items),
    .lanes_size = ISA(lanes_size),
    .fit_lanes = ISA(fit_lanes),
    .apply_loss = ISA(apply_loss),
    .approach = ISA(approach),
    .dot = ISA(dot),
    .add_multiple = ISA(add_multiple),
    .gram = ISA(gram),
    .scatter_products = ISA(scatter_products),
    .cholesky = ISA(cholesky),
    .cholesky_solve = ISA(cholesky_solve),
    .triangularize = ISA(triangularize),
    .svd = ISA(svd),
};
