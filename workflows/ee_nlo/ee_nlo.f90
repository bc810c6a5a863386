! e+ e- -> hadrons at NLO through a photon, with massless quarks and the dipoles of
! Catani and Seymour, Nucl. Phys. B485 (1997) 291. Weights are in units of the Born cross section.
!
! Usage: ee_nlo born|virtual|real SEED TRIALS ALPHA_S | momdist accumulate ...
program ee_nlo
   use, intrinsic :: iso_fortran_env, only: error_unit, int64, dp => real64
   use momdist
   implicit none

   real(dp), parameter :: pi = acos(-1.0_dp), c_f = 4.0_dp/3
   ! Below this, an event and its dipoles cancel to less than their rounding errors.
   real(dp), parameter :: technical_cut = 1e-12_dp
   character(*), parameter :: parts(3) = [character(7) :: "born", "virtual", "real"]

   type(momdist_stream) :: out
   integer(int64) :: seed, trials, trial
   integer :: part
   real(dp) :: alpha_s

   call read_arguments()
   call start_random_numbers()
   call momdist_open(out, "weight cos_thrust", seed=seed)
   do trial = 1, trials
      select case (parts(part))
      case ("born")
         call two_partons(1.0_dp)
      case ("virtual")
         ! The loop gives -8 + pi^2 and the integrated dipoles 10 - pi^2; their poles cancel.
         call two_partons(2*c_f*alpha_s/(2*pi))
      case ("real")
         call three_partons(c_f*alpha_s/(2*pi))
      end select
   end do
   call momdist_close(out, trials)

contains

   ! The Born term for a quark at this polar angle; its mean over all directions is 1.
   pure real(dp) function born(cosine)
      real(dp), intent(in) :: cosine

      born = 0.75_dp*(1 + cosine**2)
   end function born

   subroutine two_partons(factor)
      real(dp), intent(in) :: factor
      real(dp) :: cosine

      call random_number(cosine)
      call momdist_row(out, trial, [factor*born(cosine), cosine])
   end subroutine two_partons

   ! The quark is 1, the antiquark 2 and the gluon 3; x are their energies over the beam's.
   subroutine three_partons(factor)
      real(dp), intent(in) :: factor
      real(dp) :: r(4), y13, y23, x(3), cosines(3), cos_12, sin_12, measure, emission

      call random_number(r)
      y13 = r(1)**2
      y23 = r(2)**2
      ! Such a trial leaves no row, and still counts.
      if (y13 + y23 >= 1 .or. y13*y23 < technical_cut) return
      measure = factor*4*r(1)*r(2)
      x = [1 - y23, 1 - y13, y13 + y23]

      cos_12 = 1 - 2*(1 - x(3))/(x(1)*x(2))
      sin_12 = 2*sqrt(y13*y23*(1 - x(3)))/(x(1)*x(2))
      cosines(1) = 2*r(3) - 1
      cosines(2) = cosines(1)*cos_12 + sqrt(1 - cosines(1)**2)*sin_12*cos(2*pi*r(4))
      cosines(3) = -(x(1)*cosines(1) + x(2)*cosines(2))/x(3)

      ! The thrust axis of three partons is the direction of the hardest.
      emission = (x(1)**2*born(cosines(1)) + x(2)**2*born(cosines(2)))/(y13*y23)
      call momdist_row(out, trial, [measure*emission, abs(cosines(maxloc(x, 1)))])
      ! A dipole's two partons lie along its spectator.
      call momdist_row(out, trial, [-measure*dipole(y13, y23)*born(cosines(2)), abs(cosines(2))])
      call momdist_row(out, trial, [-measure*dipole(y23, y13)*born(cosines(1)), abs(cosines(1))])
   end subroutine three_partons

   ! The arguments are the gluon's scaled invariant masses with the emitter and the spectator.
   pure real(dp) function dipole(y, y_spectator)
      real(dp), intent(in) :: y, y_spectator
      real(dp) :: z

      z = 1 - y_spectator/(1 - y)
      dipole = (2/(y + y_spectator) - (1 + z))/y
   end function dipole

   subroutine read_arguments()
      character(40) :: words(4)
      integer :: i, status

      do i = 1, size(words)
         call get_command_argument(i, words(i))
      end do
      part = findloc(parts == words(1), .true., 1)
      read (words(2:), *, iostat=status) seed, trials, alpha_s
      if (part == 0 .or. status /= 0) then
         write (error_unit, "(a)") "usage: ee_nlo born|virtual|real SEED TRIALS ALPHA_S"
         stop 2
      end if
   end subroutine read_arguments

   ! The parts' errors are added as independent, so one seed gives each part its own numbers.
   subroutine start_random_numbers()
      integer(int64), parameter :: modulus = 2147483647
      integer, allocatable :: state(:)
      integer(int64) :: word
      real(dp) :: discarded(100)
      integer :: i, length

      call random_seed(size=length)
      allocate (state(length))
      word = 1 + modulo(size(parts)*seed + part, modulus - 1)
      do i = 1, length
         word = modulo(48271*word, modulus)
         state(i) = int(word)
      end do
      call random_seed(put=state)
      call random_number(discarded)
   end subroutine start_random_numbers

end program ee_nlo
