! Writes momdist's binary event stream from Fortran 2008, on POSIX systems. MIT licence.
!
!     use momdist
!     type(momdist_stream) :: out
!     call momdist_open(out, "weight pt y", seed=seed)
!     do trial = 1, trials
!        call momdist_row(out, trial, [weight, pt, y])   ! the event, and each counter-event
!     end do
!     call momdist_close(out, trials)
!
! Integers may have 32 or 64 bits; reals are double precision. On any failure these routines
! print the cause and stop with status 1. A stream belongs to one thread.
! Nothing here allocates a local variable, so flags such as -fno-automatic do no harm.
! docs/generators.md describes the bytes.
module momdist
   use, intrinsic :: iso_c_binding, only: c_char, c_f_pointer, c_int, c_int64_t, c_intptr_t, &
                                          c_loc, c_null_char, c_null_ptr, c_ptr, c_size_t
   use, intrinsic :: iso_fortran_env, only: error_unit, int32, int64, real64
   implicit none
   private
   public :: momdist_stream, momdist_open, momdist_particle, momdist_row, momdist_close

   integer, parameter :: frame_words = 65536, max_columns = 9999
   integer(int64), parameter :: version = 1
   character(8), parameter :: header_tag = achar(1)//"header"//achar(1), &
                              rows_tag = achar(2)//"rows.."//achar(2), &
                              particles_tag = achar(3)//"parts."//achar(3), &
                              end_tag = achar(4)//"end..."//achar(4)

   type :: frame
      integer :: used = 0
      ! The tag and the length at -1 and 0, the payload, and room for the check word.
      integer(c_int64_t), allocatable :: words(:)
   end type frame

   type :: momdist_stream
      private
      integer(c_int) :: descriptor = -1
      integer :: columns = 0
      logical :: with_particles = .false.
      integer(int64) :: rows = 0, row_particles = 0, has_seed = 0, seed = 0
      type(frame) :: row_frame, particle_frame
   end type momdist_stream

   interface momdist_row
      module procedure row_32, row_64
   end interface momdist_row

   ! Fortran's own I/O cannot write bytes to a pipe portably, so the C library does it.
   interface
      integer(c_intptr_t) function c_write(descriptor, data, bytes) bind(c, name="write")
         import :: c_int, c_intptr_t, c_ptr, c_size_t
         integer(c_int), value :: descriptor
         type(c_ptr), value :: data
         integer(c_size_t), value :: bytes
      end function c_write
      integer(c_int) function c_creat(path, mode) bind(c, name="creat")
         import :: c_char, c_int
         character(kind=c_char), intent(in) :: path(*)
         integer(c_int), value :: mode
      end function c_creat
      integer(c_int) function c_dup(descriptor) bind(c, name="dup")
         import :: c_int
         integer(c_int), value :: descriptor
      end function c_dup
      integer(c_int) function c_dup2(from, to) bind(c, name="dup2")
         import :: c_int
         integer(c_int), value :: from, to
      end function c_dup2
      integer(c_int) function c_isatty(descriptor) bind(c, name="isatty")
         import :: c_int
         integer(c_int), value :: descriptor
      end function c_isatty
      integer(c_int) function c_close(descriptor) bind(c, name="close")
         import :: c_int
         integer(c_int), value :: descriptor
      end function c_close
   end interface

contains

   ! Starts a stream in the file `path`, or else on standard output. In that case, whatever the
   ! program prints from here on goes to standard error instead.
   ! A program that has printed by then gives an open `descriptor` instead, such as 3:
   !     ./program 3>&1 1>&2 | momdist accumulate ...
   ! `columns` names the values of a row, separated by spaces; one is usually "weight".
   ! `particles` must be true if momdist_particle will be called.
   ! `seed`, an integer, tells apart runs that left no rows.
   subroutine momdist_open(stream, columns, path, particles, seed, descriptor)
      type(momdist_stream), intent(out) :: stream
      character(*), intent(in) :: columns
      character(*), intent(in), optional :: path
      logical, intent(in), optional :: particles
      class(*), intent(in), optional :: seed, descriptor
      character(8) :: word
      integer :: i

      if (transfer(1_int64, 0_int32) /= 1) call fail("this machine is not little-endian")
      word = " "
      do i = 1, len(columns)
         if (word == " " .and. columns(i:i) /= " ") stream%columns = stream%columns + 1
         word = columns(i:i)
      end do
      if (stream%columns < 1 .or. stream%columns > max_columns .or. &
          len_trim(columns) > 8*(frame_words - 3)) then
         call fail("momdist_open needs 1 to 9999 column names, separated by spaces")
      end if
      if (present(particles)) stream%with_particles = particles
      if (present(seed)) then
         stream%has_seed = 1
         stream%seed = whole(seed)
      end if
      allocate (stream%row_frame%words(-1:frame_words + 1))
      allocate (stream%particle_frame%words(-1:frame_words + 1))

      if (present(descriptor)) then
         if (present(path)) call fail("momdist_open takes a path or a descriptor, not both")
         stream%descriptor = take_descriptor(int(whole(descriptor), c_int))
      else if (present(path)) then
         if (path /= "-") then
            stream%descriptor = c_creat(trim(path)//c_null_char, int(o'666', c_int))
            if (stream%descriptor < 0) call fail("cannot create "//trim(path))
         end if
      end if
      if (stream%descriptor < 0) stream%descriptor = take_standard_output()

      call write_words(stream%descriptor, [transfer(char(137)//"momdist", 0_int64)])
      call put(stream%row_frame, [version, merge(1_int64, 0_int64, stream%with_particles)])
      do i = 1, len_trim(columns), 8
         word = columns(i:min(i + 7, len_trim(columns)))//repeat(achar(0), 7)
         call put(stream%row_frame, [transfer(word, 0_int64)])
      end do
      call send(stream%descriptor, stream%row_frame, header_tag)
   end subroutine momdist_open

   ! Adds a final-state particle, in GeV, to the row that the next momdist_row writes.
   subroutine momdist_particle(stream, pdg, px, py, pz, e)
      type(momdist_stream), intent(inout) :: stream
      integer, intent(in) :: pdg
      real(real64), intent(in) :: px, py, pz, e

      if (.not. stream%with_particles) call fail("the stream was opened without particles=.true.")
      if (stream%particle_frame%used + 5 > frame_words) call flush_frames(stream)
      call put(stream%particle_frame, [int(pdg, int64), bits(px), bits(py), bits(pz), bits(e)])
      stream%row_particles = stream%row_particles + 1
   end subroutine momdist_particle

   ! Writes an event or a counter-event, with one value for each column. Consecutive rows with
   ! the same `group` belong to one trial: pass the trial's number.
   subroutine row_64(stream, group, values)
      type(momdist_stream), intent(inout) :: stream
      integer(int64), intent(in) :: group
      real(real64), intent(in) :: values(:)
      integer :: i

      if (stream%descriptor < 0) call fail("momdist_row needs an open stream")
      if (size(values) /= stream%columns) call fail("momdist_row needs one value for each column")
      if (stream%row_frame%used + 2 + stream%columns > frame_words) call flush_frames(stream)
      call put(stream%row_frame, [group, stream%row_particles])
      do i = 1, stream%columns
         call put(stream%row_frame, [bits(values(i))])
      end do
      stream%row_particles = 0
      stream%rows = stream%rows + 1
   end subroutine row_64

   subroutine row_32(stream, group, values)
      type(momdist_stream), intent(inout) :: stream
      integer(int32), intent(in) :: group
      real(real64), intent(in) :: values(:)

      call row_64(stream, int(group, int64), values)
   end subroutine row_32

   ! Writes the end marker. `trials`, an integer, counts every trial, also those that left no
   ! row: the cross section is the sum of weights divided by it.
   subroutine momdist_close(stream, trials)
      type(momdist_stream), intent(inout) :: stream
      class(*), intent(in) :: trials
      real(real64) :: seconds

      if (stream%descriptor < 0) call fail("momdist_close needs an open stream")
      call flush_frames(stream)
      call cpu_time(seconds)
      call put(stream%row_frame, &
               [whole(trials), stream%rows, stream%has_seed, stream%seed, bits(seconds)])
      call send(stream%descriptor, stream%row_frame, end_tag)
      if (c_close(stream%descriptor) /= 0) call fail("cannot write events")
      stream = momdist_stream()
   end subroutine momdist_close

   integer(c_int) function take_standard_output() result(descriptor)
      if (c_isatty(1_c_int) == 1) call fail("standard output is a terminal: pipe it into momdist")
      descriptor = c_dup(1_c_int)
      if (descriptor < 0) call fail("standard output is closed")
      if (c_dup2(2_c_int, 1_c_int) < 0) call fail("standard error is closed")
   end function take_standard_output

   integer(c_int) function take_descriptor(given) result(descriptor)
      integer(c_int), intent(in) :: given

      descriptor = given
      if (given == 1) then
         descriptor = take_standard_output()
      else if (c_write(given, c_null_ptr, 0_c_size_t) < 0) then
         call fail("the descriptor is not open for writing: for 3, start the program with 3>&1 1>&2")
      end if
   end function take_descriptor

   subroutine flush_frames(stream)
      type(momdist_stream), intent(inout) :: stream

      call send(stream%descriptor, stream%particle_frame, particles_tag)
      call send(stream%descriptor, stream%row_frame, rows_tag)
   end subroutine flush_frames

   subroutine put(this, words)
      type(frame), intent(inout) :: this
      integer(int64), intent(in) :: words(:)

      this%words(this%used + 1:this%used + size(words)) = words
      this%used = this%used + size(words)
   end subroutine put

   subroutine send(descriptor, this, tag)
      integer(c_int), intent(in) :: descriptor
      type(frame), intent(inout) :: this
      character(8), intent(in) :: tag

      if (this%used == 0) return
      this%words(-1) = transfer(tag, 0_int64)
      this%words(0) = this%used
      this%words(this%used + 1) = iparity(this%words(:this%used))
      call write_words(descriptor, this%words(:this%used + 1))
      this%used = 0
   end subroutine send

   subroutine write_words(descriptor, words)
      integer(c_int), intent(in) :: descriptor
      integer(c_int64_t), intent(in), contiguous, target :: words(:)
      character(kind=c_char), pointer :: bytes(:)
      integer(c_size_t) :: done
      integer(c_intptr_t) :: written

      call c_f_pointer(c_loc(words(1)), bytes, [8*size(words)])
      done = 0
      do while (done < size(bytes))
         written = c_write(descriptor, c_loc(bytes(done + 1)), size(bytes, kind=c_size_t) - done)
         if (written < 0) call fail("cannot write events: the disk is full, or the reader has gone")
         done = done + written
      end do
   end subroutine write_words

   pure integer(int64) function bits(number)
      real(real64), intent(in) :: number

      bits = transfer(number, bits)
   end function bits

   integer(int64) function whole(number)
      class(*), intent(in) :: number

      whole = 0
      select type (number)
      type is (integer(int32))
         whole = number
      type is (integer(int64))
         whole = number
      class default
         call fail("the seed, the descriptor and the number of trials must be integers")
      end select
   end function whole

   subroutine fail(message)
      character(*), intent(in) :: message

      write (error_unit, "(2a)") "momdist: ", message
      stop 1
   end subroutine fail

end module momdist
