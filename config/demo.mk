# `make demo`: a Turing pattern on two ranks, and its picture.
# A waiting rank yields its core, or two ranks on one core would take a hundred times as long.

DEMO := $(BUILD)/demo/schnakenberg

.PHONY: run-demo
run-demo: $(BUILD)/bin/schnakenberg
	@mkdir -p $(dir $(DEMO))
	OPENBLAS_NUM_THREADS=1 OMPI_MCA_mpi_yield_when_idle=1 $(MPIEXEC) -n 2 $< -output $(DEMO).h5 $(DEMO_OPTIONS)
	@python=$$(config/find_python.sh numpy h5py matplotlib) && "$$python" scripts/plot.py $(DEMO).h5
