! What a POWHEG-style program needs, as plain subroutines that fixed-form code can call.
module hook_state
   use, intrinsic :: iso_fortran_env, only: int64, real64
   use momdist
   implicit none
   type(momdist_stream), save :: out
   integer(int64), save :: trials = 0
   real(real64), save :: factor = 0
end module hook_state

! Once, before the program prints anything.
subroutine hook_open(seed)
   use hook_state
   integer, intent(in) :: seed
   call momdist_open(out, "weight pt", seed=seed)
end subroutine hook_open

! Before each integrand's final pass: its own number of points, and that of all such passes.
! Until the first call nothing is written or counted, which leaves the warm-up out.
subroutine hook_start(own, total)
   use hook_state
   integer, intent(in) :: own, total
   factor = real(total, real64) / own
end subroutine hook_start

! Where the analysis routine fills its histograms: for an event and for each counter-event.
subroutine hook_fill(dsig, pt)
   use hook_state
   real(real64), intent(in) :: dsig, pt
   if (factor > 0) call momdist_row(out, trials, [factor * dsig, pt])
end subroutine hook_fill

! Where the program closes a point, as in pwhgaccumup. Also for points that filled nothing.
subroutine hook_next()
   use hook_state
   if (factor > 0) trials = trials + 1
end subroutine hook_next

subroutine hook_close()
   use hook_state
   call momdist_close(out, trials)
end subroutine hook_close
