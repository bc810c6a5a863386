c     A toy with the shape of a POWHEG run:  ./powheg_style SEED
c     Above pt = 20, its two integrands give 0.64 pb and 0.16 pb.
      program toy
      implicit none
      integer seed, n, i
      integer, allocatable :: state(:)
      character*20 word
      call get_command_argument(1, word)
      read(word, *) seed
      call hook_open(seed)
      call random_seed(size=n)
      state = [(1000003*seed + 7919*i, i = 1, n)]
      call random_seed(put=state)
      print *, 'warm-up'
      call integrate(1, 500)
      call hook_start(8000, 10000)
      call integrate(1, 8000)
      call hook_start(2000, 10000)
      call integrate(2, 2000)
      call hook_close
      end

      subroutine integrate(integrand, ncall)
      implicit none
      integer integrand, ncall, i
      real*8 u
      do i = 1, ncall
         call random_number(u)
         if (integrand .eq. 1) call analysis(2*(1 - u), 100*u)
         if (integrand .eq. 2) call analysis(0.2d0, 100*u)
         call hook_next
      enddo
      end

      subroutine analysis(dsig, pt)
      implicit none
      real*8 dsig, pt
      if (pt .lt. 20) return
      call hook_fill(dsig, pt)
      end
