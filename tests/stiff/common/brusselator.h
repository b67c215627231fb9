#pragma once

#include "problem.h"

/* An oscillator of Prigogine and Lefever: x' = 1 - 4 x + x^2 y, y' = 3 x - x^2 y, from (1.5, 3) */
Problem Brusselator(PetscReal end);
