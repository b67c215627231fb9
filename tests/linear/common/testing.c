#include "../../phi/common/testing.c" /* NOLINT(bugprone-suspicious-include) */
