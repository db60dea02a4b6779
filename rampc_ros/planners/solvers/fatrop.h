/* Keeps fatrop out of an endless loop. This goes ahead of the code that CasADi generates.
 *
 * fatrop regularises its linear system until every pivot passes a test, with no limit on the
 * tries. By default that test also fails at a condition number of 1e6, which regularising does not
 * always lower. CasADi refuses the option that sets the test, so each new solver gets it through
 * fatrop's own C interface: a pivot need only be positive.
 */

#include <fatrop/ocp/OCPCInterface.h>

static struct FatropOcpCSolver *with_sign_test(struct FatropOcpCSolver *solver) {
  fatrop_ocp_c_set_option_double(solver, "linsol_pivot_tol", 0);
  return solver;
}

#define fatrop_ocp_c_create(...) with_sign_test(fatrop_ocp_c_create(__VA_ARGS__))
