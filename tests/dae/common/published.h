/*
  The implicit problems of F. Mazzia and C. Magherini, Test Set for Initial Value Problem Solvers, release 2.4, Department of
  Mathematics, University of Bari (2008), with its order of the unknowns and the solutions that it publishes. The equations and
  numbers are as in the R package deTestSet; those of the charge pump, which it lacks, are as in SciMLBenchmarks.jl.
*/
#pragma once

#include "problem.h"

Problem TransistorAmplifier(void);
Problem NandGate(void);
Problem TwoBitAdder(void);
Problem ChargePump(void);
Problem Fekete(void);
Problem SliderCrank(void);
Problem WaterTubes(void);
Problem Wheelset(void);
Problem CarAxis(void);
