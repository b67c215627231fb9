/* The helpers of the TS tests serve here too */
#include "../../ts/common/testing.c" // NOLINT(bugprone-suspicious-include)
