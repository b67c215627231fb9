#pragma once

#include "driver.h"

typedef struct {
  PetscReal x, y;
  PetscBool on_rim;
} Node;

/* Triangles that cover the unit disc. Every rank makes all of them, and the same ones. */
typedef struct {
  PetscInt nnodes, ntriangles;
  Node    *nodes;
  PetscInt (*triangles)[3];
} Disc;

/* About so many nodes on the rim; edges at the centre are shorter than those there by the grading */
PetscErrorCode DiscCreate(PetscInt rim_nodes, PetscReal grading, Disc *disc);
PetscErrorCode DiscDestroy(Disc *disc);
