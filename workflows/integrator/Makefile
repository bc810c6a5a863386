INCLUDE ?= $(shell momdist include)

all: integrator powheg_style

integrator: integrator.cpp
	$(CXX) -std=c++17 -O2 -I"$(INCLUDE)" -o $@ $<

powheg_style: hook.f90 powheg_style.f
	gfortran -O2 -o $@ "$(INCLUDE)/momdist.f90" $^
