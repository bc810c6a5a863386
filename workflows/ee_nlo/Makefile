FC = gfortran
FFLAGS = -O2

ee_nlo: ee_nlo.f90
	$(FC) $(FFLAGS) "$$(momdist include)/momdist.f90" ee_nlo.f90 -o $@
