# make benchmark           work against precision: himexp and its rivals; benchmark-quick is a subset
# make benchmark-paper     the experiments of Luan, Tokman and Rainwater
# make benchmark-scaling   the cost of a step as the mesh grows
# make benchmark-growth    the time and memory of a whole run as the mesh grows
# make benchmark-methods   himexp's choice of method against each forced one
# make benchmark-ranks     two ranks beside one
# make benchmark-counts    work and communication on twelve ranks beside one
# make benchmark-large     a million unknowns, against bdf with each preconditioner
# make benchmark-phi       PhiSolver against SLEPc's MFN
# make benchmark-gradient  a solve with its adjoint, against PETSc's adjoints
# Each installs the packages that it misses. Results go to $(BUILD)/benchmark. BENCHMARK_OPTIONS=--help lists what each takes.

CVODE_PLUGIN := $(BUILD)/lib/libtscvode.so
PROBLEMS     := $(patsubst %.c,$(BUILD)/%,$(wildcard benchmarks/problems/*.c))
CVODE_FLAGS  ?= -march=native
CVODE_LIBS   ?= -lsundials_cvode -lsundials_nvecserial
RUN_BENCHMARK = python=$$(config/find_python.sh matplotlib) && MPIEXEC=$(call quote,$(MPIEXEC)) $$python -B benchmarks/run.py

BENCHMARKS := benchmark $(addprefix benchmark-,quick paper scaling growth methods ranks counts large phi gradient)
benchmark_command = $(patsubst benchmark-%,%,$(patsubst benchmark,work-precision,$(patsubst benchmark-quick,benchmark --quick,$1)))

.PHONY: $(BENCHMARKS) benchmark-programs
benchmark-programs: all $(CVODE_PLUGIN) $(PROBLEMS) $(BUILD)/benchmarks/phi

# A second make, so that nothing is compiled before its packages are there
$(BENCHMARKS):
	@PREPROCESS=$(call quote,$(CC) -E $(CPPFLAGS) $(CVODE_FLAGS)) config/dependencies.sh benchmark
	@$(MAKE) benchmark-programs
	@$(RUN_BENCHMARK) $(call benchmark_command,$@) --build $(BUILD) $(BENCHMARK_OPTIONS)

$(BUILD)/obj/benchmarks/cvode.o: OBJECT_FLAGS := -fPIC -fopenmp-simd $(CVODE_FLAGS)
$(CVODE_PLUGIN): $(BUILD)/obj/benchmarks/cvode.o
	$(call brief,LINK) $(LINK) -shared -o $@ $^ $(CVODE_LIBS) $(PETSC_LIBS) -lm

$(BUILD)/benchmarks/phi: $(BUILD)/obj/benchmarks/phi.o | $(LIBRARY)
	$(call brief,LINK) $(LINK) -o $@ $^ $(PROGRAM_LIBS)

# Every method spends much of its time in the callbacks, whose loops GCC does not vectorise at -O2 alone
$(BUILD)/obj/tutorials/finite_element.o: OBJECT_FLAGS := -ftree-vectorize
$(BUILD)/obj/benchmarks/problems/%.o: OBJECT_FLAGS := -ftree-vectorize
$(PROBLEMS): $(BUILD)/%: $(BUILD)/obj/%.o $(call objects,$(wildcard benchmarks/problems/common/*.c)) | $(LIBRARY)
	$(call brief,LINK) $(LINK) -o $@ $^ $(PROGRAM_LIBS)

# PETSc's own adjoint tutorial, unmodified, where its sources are installed
EX5ADJ_SOURCES := $(wildcard $(addprefix $(PETSC_PREFIX)/share/petsc/examples/src/ts/tutorials/advection-diffusion-reaction/,ex5adj.c reaction_diffusion.c))
benchmark-programs: $(if $(EX5ADJ_SOURCES),$(BUILD)/benchmarks/ex5adj)
$(BUILD)/benchmarks/ex5adj: $(EX5ADJ_SOURCES) $(SETTINGS)
	$(call brief,LINK) $(LINK) -w $(PETSC_CFLAGS) -o $@ $(EX5ADJ_SOURCES) $(PETSC_LIBS) -lm
