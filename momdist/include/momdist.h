/* Writes momdist's binary event stream from C99 or C++, on POSIX systems. MIT licence.
 *
 *     momdist_stream *out = momdist_open(NULL, "weight pt y", 0);
 *     for (int64_t trial = 0; trial < trials; trial++) {
 *         double event[] = {weight, pt, y};
 *         momdist_row(out, trial, event);      once for the event and for each counter-event
 *     }
 *     momdist_close(out, trials);
 *
 * On any failure these functions print the cause and exit with status 1. A stream belongs to one
 * thread. docs/generators.md describes the bytes.
 */
#ifndef MOMDIST_H
#define MOMDIST_H

#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "momdist.h writes little-endian words, and this machine is not little-endian"
#endif

enum { MOMDIST_FRAME_WORDS_ = 65536, MOMDIST_MAX_COLUMNS_ = 9999 };

/* The tag and the length, the payload, and room for the check word. */
typedef struct momdist_frame_ {
    size_t used;
    uint64_t words[2 + MOMDIST_FRAME_WORDS_ + 1];
} momdist_frame_;

/* Its fields are private. */
typedef struct momdist_stream {
    int descriptor, with_particles;
    size_t columns;
    int64_t rows, row_particles, has_seed, seed;
    momdist_frame_ row_frame, particle_frame;
} momdist_stream;

static inline void momdist_fail_(const char *what, const char *why) {
    fprintf(stderr, "momdist: %s: %s\n", what, why);
    exit(1);
}

static inline void momdist_write_(const momdist_stream *stream, const void *data, size_t size) {
    size_t done = 0;
    while (done < size) {
        ssize_t written = write(stream->descriptor, &((const char *)data)[done], size - done);
        if (written < 0 && errno != EINTR) momdist_fail_("cannot write events", strerror(errno));
        if (written > 0) done += (size_t)written;
    }
}

static inline void momdist_put_(momdist_frame_ *frame, const void *data, size_t words) {
    memcpy(&frame->words[2 + frame->used], data, 8 * words);
    frame->used += words;
}

static inline void momdist_send_(momdist_stream *stream, momdist_frame_ *frame, const char *tag) {
    uint64_t check = 0;
    size_t i;
    if (frame->used == 0) return;
    memcpy(frame->words, tag, 8);
    frame->words[1] = frame->used;
    for (i = 0; i < 2 + frame->used; i++) check ^= frame->words[i];
    frame->words[2 + frame->used] = check;
    momdist_write_(stream, frame->words, 8 * (frame->used + 3));
    frame->used = 0;
}

static inline void momdist_flush_(momdist_stream *stream) {
    momdist_send_(stream, &stream->particle_frame, "\003parts.\003");
    momdist_send_(stream, &stream->row_frame, "\002rows..\002");
}

/* Starts a stream on an open descriptor, and owns it from then on. This suits a program that has
 * printed already: give 3, and start it as  ./program 3>&1 1>&2 | momdist accumulate ...
 * `columns` names the values of a row, separated by spaces; one is usually "weight".
 * `with_particles` is 1 if momdist_particle will be called, else 0. */
static inline momdist_stream *momdist_open_descriptor(int descriptor, const char *columns,
                                                      int with_particles) {
    momdist_stream *stream = (momdist_stream *)calloc(1, sizeof(momdist_stream));
    int64_t header[2];
    size_t i, length = strlen(columns);
    if (!stream) momdist_fail_("momdist_open", "out of memory");
    for (i = 0; i < length; i++)
        if (columns[i] != ' ' && (i == 0 || columns[i - 1] == ' ')) stream->columns++;
    if (stream->columns < 1 || stream->columns > MOMDIST_MAX_COLUMNS_ ||
        length > 8 * (MOMDIST_FRAME_WORDS_ - 3))
        momdist_fail_("momdist_open", "give 1 to 9999 column names, separated by spaces");

    if (descriptor == 1) {
        if (isatty(1)) momdist_fail_("standard output is a terminal", "pipe it into momdist");
        descriptor = dup(1);
        if (descriptor < 0 || dup2(2, 1) < 0)
            momdist_fail_("cannot take over standard output", strerror(errno));
    }
    if (fcntl(descriptor, F_SETFD, FD_CLOEXEC) < 0)
        momdist_fail_("the descriptor is not open", "for 3, start the program with 3>&1 1>&2");
    stream->descriptor = descriptor;
    stream->with_particles = with_particles != 0;

    momdist_write_(stream, "\211momdist", 8);
    header[0] = 1; /* the format's version */
    header[1] = stream->with_particles;
    momdist_put_(&stream->row_frame, header, 2);
    memcpy(&stream->row_frame.words[4], columns, length); /* calloc has padded it with zeros */
    stream->row_frame.used += (length + 7) / 8;
    momdist_send_(stream, &stream->row_frame, "\001header\001");
    return stream;
}

/* Starts a stream in the file `path`, or on standard output if `path` is NULL or "-". In that
 * case, whatever the program prints from here on goes to standard error instead. */
static inline momdist_stream *momdist_open(const char *path, const char *columns,
                                           int with_particles) {
    int descriptor = 1;
    if (path && strcmp(path, "-") != 0) {
        descriptor = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0666);
        if (descriptor < 0) momdist_fail_(path, strerror(errno));
    }
    return momdist_open_descriptor(descriptor, columns, with_particles);
}

/* Records the random seed, which tells apart runs that left no rows. Optional. */
static inline void momdist_seed(momdist_stream *stream, int64_t seed) {
    stream->has_seed = 1;
    stream->seed = seed;
}

/* Adds a final-state particle, in GeV, to the row that the next momdist_row writes. */
static inline void momdist_particle(momdist_stream *stream, int64_t pdg, double px, double py,
                                    double pz, double e) {
    const double momentum[4] = {px, py, pz, e};
    if (!stream->with_particles)
        momdist_fail_("momdist_particle", "the stream was opened without particles");
    if (stream->particle_frame.used + 5 > MOMDIST_FRAME_WORDS_) momdist_flush_(stream);
    momdist_put_(&stream->particle_frame, &pdg, 1);
    momdist_put_(&stream->particle_frame, momentum, 4);
    stream->row_particles++;
}

/* Writes an event or a counter-event, with one value for each column. Consecutive rows with the
 * same `group` belong to one trial: pass the trial's number. */
static inline void momdist_row(momdist_stream *stream, int64_t group, const double *values) {
    if (stream->row_frame.used + 2 + stream->columns > MOMDIST_FRAME_WORDS_) momdist_flush_(stream);
    momdist_put_(&stream->row_frame, &group, 1);
    momdist_put_(&stream->row_frame, &stream->row_particles, 1);
    momdist_put_(&stream->row_frame, values, stream->columns);
    stream->row_particles = 0;
    stream->rows++;
}

/* Writes the end marker and frees the stream. `trials` counts every trial, also those that left
 * no row: the cross section is the sum of weights divided by it. */
static inline void momdist_close(momdist_stream *stream, int64_t trials) {
    const int64_t counts[4] = {trials, stream->rows, stream->has_seed, stream->seed};
    const double cpu_seconds = (double)clock() / CLOCKS_PER_SEC;
    momdist_flush_(stream);
    momdist_put_(&stream->row_frame, counts, 4);
    momdist_put_(&stream->row_frame, &cpu_seconds, 1);
    momdist_send_(stream, &stream->row_frame, "\004end...\004");
    if (close(stream->descriptor) != 0) momdist_fail_("cannot write events", strerror(errno));
    free(stream);
}

#endif
